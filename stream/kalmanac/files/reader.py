"""From paths to a dataset."""

from collections.abc import Iterator, Sequence
from io import BufferedReader
from pathlib import Path

import numpy as np

from kalmanac.errors import RecordError
from kalmanac.files.dataset import Dataset, Table
from kalmanac.files.options import ReadOptions
from kalmanac.grid import DEFAULT_ANCHOR
from kalmanac.records import MAX_RECORD_BYTES, Record, Rejected, decode, reject


def read(paths: Sequence[str | Path], options: ReadOptions, *, fold: bool = False) -> Dataset:
    """Read and merge files. With `fold`, plain readings in JSON Lines join the tables."""
    import pandas as pd

    dataset, frames = Dataset(), []
    for path in paths:
        with Path("/dev/stdin" if str(path) == "-" else path).open("rb") as file:
            if (records := stream(file)) is not None:
                dataset.records.extend(records)
            else:
                frames.append(pd.read_csv(file, index_col="time"))
    if frames:
        frame = pd.concat(frames).groupby(level=0).last()
        times = pd.to_datetime(frame.index, utc=True).as_unit("s").asi8
        columns = {name: frame[name].to_numpy(float) for name in frame}
        step = options.step or int(np.median(np.diff(times)))
        dataset.tables[options.site] = Table(times, columns, step, DEFAULT_ANCHOR, None)
    return dataset


def stream(file: BufferedReader) -> Iterator[Record | Rejected] | None:
    """Records as their lines arrive, or None, with nothing consumed, if the file holds something else."""
    return _records(file) if file.peek(1).startswith(b"{") else None


def _records(file: BufferedReader) -> Iterator[Record | Rejected]:
    while line := file.readline(MAX_RECORD_BYTES + 1):
        try:
            yield decode(line)
        except RecordError as error:
            yield reject(line.strip(), str(error))
