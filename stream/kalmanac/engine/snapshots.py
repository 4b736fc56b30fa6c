"""The stored formats: a snapshot of a site, and an entry of its journal.

Both are a frame: four bytes that name the kind, a two-byte format version, a CRC-32, then MessagePack.
"""

import struct
import zlib
from typing import Any

import msgspec

from kalmanac.config import SiteConfig
from kalmanac.engine.site import Site
from kalmanac.errors import KalmanacError
from kalmanac.records import Record
from kalmanac_models import specs, state

VERSION = 1
SNAPSHOT, ENTRY = b"KALS", b"KALJ"
HEADER = struct.Struct(">4sHI")

Mark = tuple[str, int]  # A driver's source, and an offset in it.


class _Snapshot(msgspec.Struct):
    site: str
    config: msgspec.Raw
    state: msgspec.Raw


_encoder = msgspec.msgpack.Encoder()
_entry_decoder = msgspec.msgpack.Decoder(tuple[Record, Mark | None])


def pack_site(site: Site) -> bytes:
    config = msgspec.json.encode(site.config)  # JSON keeps the anchor's offset, which MessagePack drops.
    return _frame(SNAPSHOT, {"site": site.name, "config": config, "state": state.save(site)})


def unpack_site(data: bytes, place: str) -> Site:
    """Restore a site. `place` says, for an error, where the snapshot was."""
    snapshot = msgspec.msgpack.decode(_body(SNAPSHOT, data, place), type=_Snapshot)
    specs.load_all()
    site: Site = state.restore(msgspec.msgpack.decode(snapshot.state))
    site.link(_config(snapshot))
    return site


def describe(data: bytes, place: str) -> tuple[str, SiteConfig]:
    """The name and the config of the site in a snapshot."""
    snapshot = msgspec.msgpack.decode(_body(SNAPSHOT, data, place), type=_Snapshot)
    return snapshot.site, _config(snapshot)


def pack_entry(record: Record, mark: Mark | None) -> bytes:
    return _frame(ENTRY, (record, mark))


def unpack_entry(data: bytes, place: str) -> tuple[Record, Mark | None]:
    entry: tuple[Record, Mark | None] = _entry_decoder.decode(_body(ENTRY, data, place))
    return entry


def _config(snapshot: _Snapshot) -> SiteConfig:
    return msgspec.json.decode(msgspec.msgpack.decode(snapshot.config), type=SiteConfig)


def _frame(kind: bytes, content: Any) -> bytes:
    body = _encoder.encode(content)
    return HEADER.pack(kind, VERSION, zlib.crc32(body)) + body


def _body(kind: bytes, data: bytes, place: str) -> memoryview:
    found, version, checksum = HEADER.unpack_from(data.ljust(HEADER.size))
    body = memoryview(data)[HEADER.size :]
    if found == kind and version > VERSION:
        raise KalmanacError(
            f"{place}: the state has format {version}, and this release reads up to {VERSION}. Upgrade it."
        )
    if found != kind or not version or zlib.crc32(body) != checksum:
        raise KalmanacError(
            f"{place}: the state is damaged, or is not kalmanac's. Import an earlier export of it with "
            "`kalmanac state import`, or start from empty state and replay the history."
        )
    return body
