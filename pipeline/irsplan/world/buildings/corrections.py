"""The user's own heights for single buildings, which override the tags."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.tables import Column, Row, read_table
from irsplan.params.section import TableSection
from irsplan.world.buildings.heights import MAX_HEIGHT_M
from irsplan.world.buildings.spelling import parse_length_m
from irsplan.world.sources.files import typed_id

COLUMNS = {
    "osm_id": Column("id full_id osm building_id"),
    "height_m": Column(parse=lambda row: _metres(row, "height_m")),
    "min_height_m": Column("base_m", parse=lambda row: _metres(row, "min_height_m")),
}


class Correction(NamedTuple):
    """A top, where 0 removes the building; and a base, where None leaves the tagged one."""

    height_m: float
    min_height_m: float | None


class Corrections(NamedTuple):
    """What a corrections file says, and what in it has no effect."""

    by_id: dict[str, Correction]
    unmatched: list[str]  # the ids that name no building
    skipped: list[str]  # the rows that give no height, such as `row 4 ('way/12')`
    account: TableAccount | None = None


def read_corrections(path: Path, ids: Collection[str], section: TableSection | None = None) -> Corrections:
    """Return the corrections for the buildings with these ids."""
    table = read_table(path, COLUMNS, section, needs=[("osm_id", "height_m")])
    records, by_number, found, skipped = table.records(), defaultdict(list), dict[str, Correction](), []
    table.refuse_faults()
    for osm_id in sorted(ids):
        by_number[osm_id.rpartition("/")[2]].append(osm_id)
    for row, cells in zip(table.rows, records, strict=True):
        height_m, base_m = cells.get("height_m"), cells.get("min_height_m")
        if height_m is None and base_m is not None:
            raise row.error("min_height_m needs a height_m beside it.")
        if height_m is None:
            skipped.append(f"{row.place.rpartition(', ')[2]} ({row.text('osm_id')!r})")
        elif base_m and base_m >= height_m:
            raise row.error(f"min_height_m {base_m:g} is not below height_m {height_m:g}. Both count from the ground.")
        elif found.setdefault(_matching_id(row, ids, by_number), Correction(height_m, base_m)) != (height_m, base_m):
            raise row.error(f"{row.text('osm_id')!r} already has another height in an earlier row. Keep one.")
    table.account.count("no height", len(skipped))
    unmatched = [osm_id for osm_id in found if osm_id not in ids]
    return Corrections({osm_id: found[osm_id] for osm_id in found if osm_id in ids}, unmatched, skipped, table.account)


def _metres(row: Row, column: str) -> float | None:
    try:
        metres = row.number(column)
    except InputError:
        has_unit = re.search(r"[^\W\d]|['\"′″]", row.text(column))
        if not has_unit or (metres := parse_length_m(row.text(column))) is None:
            raise
    if metres is not None and not 0 <= metres <= MAX_HEIGHT_M:
        raise row.error(f"{column} is {metres:g}. Give 0 to {MAX_HEIGHT_M:g} m; a height of 0 removes the building.")
    return metres


def _matching_id(row: Row, ids: Collection[str], by_number: dict[str, list[str]]) -> str:
    text = row.text("osm_id").removeprefix("'")
    if not text:
        raise row.error("osm_id is empty. Give one such as way/12.")
    if text in ids:
        return text
    if osm_id := typed_id(text):
        number = osm_id.rpartition("/")[2]  # some files keep only the number
        return number if osm_id not in ids and number in ids else osm_id
    if re.fullmatch(r"\d[.,]\d+e\+?\d+", text, re.IGNORECASE):
        raise row.error(f"osm_id {text!r} was rounded by a spreadsheet. Write it like way/12.")
    matches = by_number.get(re.sub(r"[.,]0+$|[\s,.'’](?=\d{3})", "", text), [text])
    if len(matches) > 1:
        raise row.error(f"osm_id {text} could be {' or '.join(matches)}. Write one of them.")
    return matches[0]
