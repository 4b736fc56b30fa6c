"""From files to a dataset."""

from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from kalmanac.files.dataset import Dataset
from kalmanac.files.fold import fold_readings
from kalmanac.files.formats import Log, parts_of
from kalmanac.files.header import NoTableError, find_tables
from kalmanac.files.layout import Layout, find_layout, unmatched
from kalmanac.files.merge import Merger, by_site
from kalmanac.files.names import key
from kalmanac.files.observations import Observations, Source, observe
from kalmanac.files.options import ReadOptions
from kalmanac.files.sheet import Sheet
from kalmanac.files.targets import read_targets, target_layout
from kalmanac.files.zones import find_zone
from kalmanac.records import Reading, Record, Rejected

DEFAULT_SITE = "default"  # Of targets and forecasts that name none, since a record must have one.
MAX_WARNINGS = 20  # For each file, and for the merge.


def read(paths: Sequence[str | Path], options: ReadOptions, *, fold: bool = False) -> Dataset:
    """Read files and merge them by time. With `fold`, plain readings in JSON Lines join the tables."""
    return assemble([parts_of(path, options) for path in paths], options, fold=fold)


def assemble(files: Sequence[Sequence[Sheet | Log]], options: ReadOptions, *, fold: bool) -> Dataset:
    dataset = Dataset()
    parts = [
        (place, part) for place, file in enumerate(files) for part in _lay_out(file, options, dataset.notes)
    ]
    layouts = [part for _, part in parts if isinstance(part, Layout)]
    published = (layout.convention.timezone for layout in layouts if layout.convention)
    zone = ZoneInfo(options.timezone or next(filter(None, published), "UTC"))

    runs: list[Observations] = []
    for place, part in parts:
        if isinstance(part, Log):
            runs += _take_records(part, place, options, fold, dataset)
        else:
            runs += _take_table(part, place, options, zone, dataset)
    _check_flags(options, layouts)

    sites = by_site(runs, options.site)
    named = {*sites, *(record.site for record in dataset.records if not isinstance(record, Rejected))} - {
        "",
        None,
    }
    home = options.site or (named.pop() if len(named) == 1 else None)
    dataset.records[:] = [
        replace(r, site=home or DEFAULT_SITE) if r.site == "" else r for r in dataset.records
    ]
    notes: list[str] = []
    for site, members in sites.items():
        merger = Merger(members, options, notes)
        if table := merger.table():
            dataset.tables[site or home] = table
        dataset.records.extend(merger.forecasts(site or home or DEFAULT_SITE))
    dataset.notes.extend(_abridged(notes))
    return dataset


def _lay_out(parts: Sequence[Sheet | Log], options: ReadOptions, notes: list[str]) -> list[Layout | Log]:
    """Sheets of remarks are passed over with a word, as long as the file has something else."""
    found: list[Layout | Log] = []
    refusals = []
    for part in parts:
        try:
            if isinstance(part, Log):
                found.append(part)
            else:
                found += [target_layout(table) or find_layout(table, options) for table in find_tables(part)]
        except NoTableError as error:
            refusals.append(error)
            notes.append(f"{part.name}: holds no table of times and numbers, and is left out.")
    if not found:
        raise refusals[0]
    return found


def _take_table(
    layout: Layout, place: int, options: ReadOptions, zone: tzinfo, dataset: Dataset
) -> list[Observations]:
    sheet, convention = layout.sheet, layout.convention
    runs = []
    if "kind" in layout.roles:
        dataset.records.extend(read_targets(layout, options, zone))
    else:
        runs = observe(layout, options, zone, Source(place, sheet.name, convention and convention.timezone))
    facts = dict.fromkeys([convention.publisher, *sheet.facts] if convention else sheet.facts)
    dataset.notes.extend([f"{sheet.name}: {'; '.join(facts)}.", *_abridged(sheet.warnings)])
    sheet.facts.clear()
    sheet.warnings.clear()
    return runs


def _take_records(
    log: Log, place: int, options: ReadOptions, fold: bool, dataset: Dataset
) -> list[Observations]:
    readings: dict[int, Reading] = {}
    others: list[Record | Rejected] = []
    warnings = []
    for line, record in log.records.items():
        if fold and isinstance(record, Reading) and record.issued is None:
            readings[line] = record
        else:
            others.append(record)
        if isinstance(record, Rejected):
            warnings.append(f"{log.name}, line {line}: {ascii(record.reason)[1:-1]}")
    dataset.records.extend(others)
    counts = f"records: {len(log.records) - len(warnings):,}" + (
        f"; rejected: {len(warnings):,}" if warnings else ""
    )
    dataset.notes.extend([f"{log.name}: JSON Lines; {counts}.", *_abridged(warnings)])
    zone = options.file_timezone or options.timezone
    source = Source(place, log.name, corrects=True)
    return fold_readings(readings, source, options.step, find_zone(zone) if zone else None)


def _check_flags(options: ReadOptions, layouts: list[Layout]) -> None:
    """A header that no file has is a slip, which would else leave a series silently out."""
    matched = {header for layout in layouts for header in layout.matched}
    for header in (*options.mapping.values(), *(options.time_column or ())):
        if header not in matched and not _labelled(header, layouts):
            raise unmatched(header, layouts)


def _labelled(header: str, layouts: list[Layout]) -> bool:
    """Whether a long table names a series so."""
    columns = (layout.sheet.columns[layout.roles["series"]] for layout in layouts if "series" in layout.roles)
    return any(key(label) == key(header) for cells in columns for label in cells.unique().to_pylist())


def _abridged(notes: list[str]) -> list[str]:
    unique = list(dict.fromkeys(notes))
    more = [f"{len(unique) - MAX_WARNINGS:,} more notes like these."] if len(unique) > MAX_WARNINGS else []
    return unique[:MAX_WARNINGS] + more
