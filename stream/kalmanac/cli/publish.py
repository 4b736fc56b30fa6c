"""`kalmanac publish`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from kalmanac.cli.file_options import Files, expand
from kalmanac.cli.options import SiteOptions, load_feed
from kalmanac.files import ReadOptions

if TYPE_CHECKING:
    from kalmanac.config import Config
    from kalmanac.feed import Feed
    from kalmanac.records import Record, Rejected

PROGRESS_EVERY = 1000  # Records.


@expand
def publish(files: Files, site: SiteOptions, reading: ReadOptions) -> None:
    """Send files or standard input to Kafka: the very records that `run` would apply."""
    from kalmanac.config import load
    from kalmanac.files import stream
    from kalmanac.kafka import clients

    config = load(site.config)
    if files == [Path("-")] and (lines := stream(sys.stdin.buffer, site.site)):
        sent = clients.publish(config.kafka, lines)
    else:
        feed = load_feed(files, site, reading)
        _note_settings(feed, config)
        sent = clients.publish(config.kafka, _with_progress(feed))
    counts = ", ".join(f"{count:,} to {topic}" for topic, count in sorted(sent.items()))
    print(f"sent {counts or 'nothing'}", file=sys.stderr)


def _with_progress(feed: "Feed") -> "Iterator[Record | Rejected]":
    from kalmanac.cli import display

    size = feed.size()
    with display.progress("Publishing") as advance:
        for done, record in enumerate(feed):
            if done % PROGRESS_EVERY == 0:
                advance(done, size)
            yield record


def _note_settings(feed: "Feed", config: "Config") -> None:
    """Records carry no settings, so what flags and data said about a site never reaches a worker."""
    for name in feed.tables:
        if differing := feed.config.site(name).differences(config.site(name)):
            print(
                f"note: to forecast site {name!r} as `run` would, the workers' config needs its "
                f"{', '.join(differing)}.",
                file=sys.stderr,
            )
