"""`kalmanac read`"""

import sys
from dataclasses import replace
from typing import Annotated

import typer

from kalmanac.cli.file_options import Files, expand
from kalmanac.errors import KalmanacError, nearest
from kalmanac.files import ReadOptions


@expand
def read(
    files: Files,
    options: ReadOptions,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Print only this site.")] = None,
    records: Annotated[
        bool, typer.Option("--records", help="Print the targets and issued forecasts, as JSON Lines.")
    ] = False,
) -> None:
    """Print files as they were understood: CSV with the UTC start of each interval, and each series."""
    from kalmanac.files import read as read_files
    from kalmanac.files.export import write_tables
    from kalmanac.records import Rejected, encode

    dataset = read_files(files, replace(options, site=site), fold=True)
    for note in dataset.notes:
        print(note, file=sys.stderr)
    tables = {name: table for name, table in dataset.tables.items() if site in (None, name)}
    valid = [record for record in dataset.records if not isinstance(record, Rejected)]
    others = [record for record in valid if site in (None, record.site)]
    if not tables and not others:
        names = {*filter(None, dataset.tables), *(record.site for record in valid)}
        if site and names:
            raise KalmanacError(f"the files have no site {site!r}. {nearest(site, names)}")
        raise KalmanacError("the files hold nothing that can be read. See the notes above.")
    if records or not tables:
        sys.stdout.buffer.writelines(encode(record) + b"\n" for record in others)
        return
    if others:
        print(f"Targets and issued forecasts: {len(others):,}. Pass --records to see them.", file=sys.stderr)
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    write_tables(tables, sys.stdout)
