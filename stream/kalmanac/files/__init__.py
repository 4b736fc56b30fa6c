"""Readers for files as publishers serve them and as people save them.

A file is unpacked into sheets of text, whatever its format (`unpack`, `delimited`, `workbook`,
`columnar`, `wire`). Each sheet's header is found (`header`), its columns get their roles (`layout`,
`publishers`), and its rows become observations (`times`, `numbers`, `observations`). Those of all files
are then put on one grid per site (`merge`, `resample`).
"""

from importlib import import_module
from typing import TYPE_CHECKING

from kalmanac.files.options import ReadOptions

if TYPE_CHECKING:
    from kalmanac.files.dataset import Dataset, Table
    from kalmanac.files.reader import read
    from kalmanac.files.wire import stream

__all__ = ["Dataset", "ReadOptions", "Table", "read", "stream"]

_HOMES = {"Dataset": "dataset", "Table": "dataset", "read": "reader", "stream": "wire"}


def __getattr__(name: str) -> object:
    """Import on first use, so that declaring a command's flags loads no table library."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
