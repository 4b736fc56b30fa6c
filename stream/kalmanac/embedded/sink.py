"""Where the embedded runner's outputs go."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from kalmanac.errors import KalmanacError
from kalmanac.records import Output, encode

# Both spare the processor's caches: a larger buffer, or encoding between readings, drives the model out.
BUFFER = 1 << 16  # Bytes.
BATCH = 32  # Outputs.


class Lines:
    """JSON Lines. `flush` returns once they are safe."""

    def __init__(self, file: BinaryIO, durable: bool) -> None:
        self._file = file
        self._durable = durable
        self._waiting: list[Output] = []

    def write(self, output: Output) -> None:
        self._waiting.append(output)
        if len(self._waiting) == BATCH:
            self._drain()

    def _drain(self) -> None:
        outputs, self._waiting = self._waiting, []
        for output in outputs:
            self._file.write(encode(output))
            self._file.write(b"\n")

    def flush(self) -> None:
        self._drain()
        self._file.flush()
        if self._durable:
            os.fsync(self._file.fileno())


@contextmanager
def open_lines(path: Path | None, resume: bool) -> Iterator[Lines]:
    """Write to a file or to standard output. To resume is to append, after the last whole line."""
    try:
        if path and resume and path.is_file():
            _drop_torn_line(path)
        file = path.open("ab" if resume else "wb", BUFFER) if path else sys.stdout.buffer
        lines = Lines(file, durable=bool(path and resume and path.is_file()))
        try:
            yield lines
            lines.flush()
        finally:
            if path:
                with suppress(OSError):  # Anything still buffered belongs to a run that has failed.
                    file.close()
    except BrokenPipeError:
        raise
    except OSError as error:
        place = path or "standard output"
        raise KalmanacError(
            f"{place}: {error.strerror}. Check the path and the free space, and run again."
        ) from None


def _drop_torn_line(path: Path) -> None:
    """A kill can cut a line short. Its record was not committed, so it will be written again."""
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - BUFFER))
            newline = file.read(end - start).rfind(b"\n")
            end = start + newline + 1
            if newline >= 0:
                break
        file.truncate(end)
