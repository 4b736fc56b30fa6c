"""Readers for files as publishers serve them and as people save them."""

from kalmanac.files.dataset import Dataset, Table
from kalmanac.files.options import ReadOptions
from kalmanac.files.reader import read, stream

__all__ = ["Dataset", "ReadOptions", "Table", "read", "stream"]
