"""Input that arrives when it likes."""

import queue
import threading
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from msgspec.structs import replace

from kalmanac.records import Reading, Record, Rejected

IDLE_SECONDS = 0.2
READ_AHEAD = 256


def arriving(records: Iterable[Record | Rejected]) -> Iterator[Record | Rejected | None]:
    """The records of a source that blocks, stamped as received, and None whenever it is quiet."""
    inbox: queue.Queue[Record | Rejected | BaseException | None] = queue.Queue(READ_AHEAD)

    def fill() -> None:
        try:
            for record in records:
                inbox.put(
                    replace(record, received=datetime.now(UTC)) if isinstance(record, Reading) else record
                )
            inbox.put(None)
        except BaseException as error:
            inbox.put(error)

    threading.Thread(target=fill, name="input", daemon=True).start()
    while True:
        try:
            item = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            yield None
            continue
        if item is None:
            return
        if isinstance(item, BaseException):
            raise item
        yield item


def silence() -> Iterator[None]:
    """A source that is quiet for ever."""
    while True:
        time.sleep(IDLE_SECONDS)
        yield None
