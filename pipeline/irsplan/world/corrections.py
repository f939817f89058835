"""The user's own heights for single buildings, which override the tags."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.tables import Row, read_rows
from irsplan.world.features import typed_id
from irsplan.world.heights import MAX_HEIGHT_M
from irsplan.world.spelling import parse_length_m

_COLUMNS = {
    "osm_id": ("id", "full_id", "osm", "building_id"),
    "height_m": ("height", "height_metres", "height_meters"),
    "min_height_m": ("min_height", "base_m"),
}


class Correction(NamedTuple):
    """A top, where 0 removes the building; and a base, where None leaves the tagged one."""

    height_m: float
    min_height_m: float | None


def read_corrections(path: Path, ids: Collection[str]) -> tuple[dict[str, Correction], list[str]]:
    """Return the corrections for the buildings with these ids, and the ids in the file that match none."""
    by_number: dict[str, list[str]] = {}
    for osm_id in sorted(ids):
        by_number.setdefault(osm_id.rpartition("/")[2], []).append(osm_id)
    corrections: dict[str, Correction] = {}
    for row in read_rows(path, _COLUMNS, required=("osm_id", "height_m")):
        if (correction := _correction(row)) is not None:
            osm_id = _matching_id(row, ids, by_number)
            if corrections.setdefault(osm_id, correction) != correction:
                raise row.error(f"{osm_id!r} already has another height in an earlier row. Keep one.")
    unmatched = [osm_id for osm_id in corrections if osm_id not in ids]
    return {osm_id: one for osm_id, one in corrections.items() if osm_id in ids}, unmatched


def _correction(row: Row) -> Correction | None:
    height_m, base_m = _metres(row, "height_m"), _metres(row, "min_height_m")
    if height_m is None:
        if base_m is not None:
            raise row.error("min_height_m needs a height_m beside it.")
        return None
    if base_m and base_m >= height_m:
        raise row.error(f"min_height_m {base_m:g} is not below height_m {height_m:g}. Both count from the ground.")
    return Correction(height_m, base_m)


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
