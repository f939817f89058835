"""From a region's raw buildings to its solids, with an account of all that was repaired, guessed or left out."""

import difflib
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import shapely

from irsplan.errors import InputError, ParameterError
from irsplan.params.world import Buildings
from irsplan.world.corrections import Correction, read_corrections
from irsplan.world.extract import Building, Extract
from irsplan.world.heights import INVERTED, UNREADABLE, Heights, read_heights, reason_to_leave_out
from irsplan.world.model import World
from irsplan.world.parts import solids_of
from irsplan.world.repairs import Piece, count_overlaps, sound_footprint, without_duplicates
from irsplan.world.shapes import in_metres, repaired
from irsplan.world.solids import GUESSED, Solid
from irsplan.world.tags import affirms, plain_key, plain_tags

CORRECTED = "heights taken from the corrections file"
REMOVED = "buildings removed by the corrections file"

_EXAMPLES = 3
_MOSTLY_GUESSED = 0.5
_HEIGHT_LIKE = re.compile(r"height|hgt|hoe?he|höhe|haut|alt(?:ura|ezza)|level|floor|storey|stories|etage|planta")


def build_city(extract: Extract, rules: Buildings, corrections_file: Path | None = None) -> World:
    """Resolve heights, repair footprints and put parts in place."""
    _check_columns(extract.buildings, rules)
    counts, warnings = Counter(extract.counts), list(extract.warnings)
    pieces = [_piece(building, extract, rules, counts) for building in extract.buildings]
    ids = {piece.osm_id for piece in pieces}
    corrections, unmatched = read_corrections(corrections_file, ids) if corrections_file else ({}, [])
    pieces = without_duplicates(_standing(pieces, corrections, counts), counts)
    outlines = [piece for piece in pieces if not piece.is_part]
    count_overlaps(outlines, counts)
    solids = solids_of(outlines, [piece for piece in pieces if piece.is_part], rules)
    if not solids:
        reasons = "; ".join(f"{words}: {count}" for words, count in (+counts).items())
        raise InputError(
            f"No building is left standing in {extract.region} ({reasons}). Choose another area or source."
        )
    share = _guessed_share(solids)
    warnings += _flaw_warnings(pieces, counts) + _correction_warnings(corrections, unmatched, solids)
    warnings += _guess_warnings(share, extract.buildings, rules)
    mapped = None if extract.mapped is None else repaired(in_metres(extract.mapped, extract.region.frame))
    account = dict(sorted((+counts).items()))
    return World(
        solids, extract.region.frame, mapped=mapped, guessed_height_share=share, counts=account, warnings=warnings
    )


def _check_columns(buildings: list[Building], rules: Buildings) -> None:
    columns = {plain_key(key): key for building in buildings for key in building.tags}
    for key, column in (("height_column", rules.height_column), ("levels_column", rules.levels_column)):
        if column and plain_key(column) not in columns:
            nearest = difflib.get_close_matches(plain_key(column), sorted(columns), n=8, cutoff=0)
            raise ParameterError(
                f"buildings.{key}: no building in the area has a value for {column!r}. "
                f"The nearest columns that have are {', '.join(repr(columns[name]) for name in nearest)}."
            )


def _piece(building: Building, extract: Extract, rules: Buildings, counts: Counter[str]) -> Piece:
    tags = plain_tags(building.tags)
    footprint = sound_footprint(in_metres(building.geometry, extract.region.frame), counts)
    return Piece(building.osm_id, footprint, tags, read_heights(tags, rules), is_part=not affirms(tags, "building"))


def _standing(pieces: list[Piece], corrections: dict[str, Correction], counts: Counter[str]) -> list[Piece]:
    """Apply the corrections, and leave out what does not stand. The user's word keeps even a canopy."""
    standing = []
    for piece in pieces:
        correction = corrections.get(piece.osm_id)
        if piece.footprint.is_empty:
            continue
        if correction is not None:
            counts[CORRECTED if correction.height_m else REMOVED] += 1
            if correction.height_m:
                standing.append(replace(piece, heights=_corrected(piece.heights, correction)))
        elif reason := reason_to_leave_out(piece.tags, piece.heights):
            counts[reason] += 1
        else:
            standing.append(piece)
    return standing


def _corrected(heights: Heights, correction: Correction) -> Heights:
    base_m = heights.base_m if correction.min_height_m is None else correction.min_height_m
    return Heights(base_m if base_m < correction.height_m else 0.0, correction.height_m, "correction")


def _guessed_share(solids: list[Solid]) -> float:
    built = shapely.union_all([solid.footprint for solid in solids]).area
    known = shapely.union_all([solid.footprint for solid in solids if solid.height_source != GUESSED]).area
    return round(max(0.0, 1 - known / built), 4)


def _flaw_warnings(pieces: list[Piece], counts: Counter[str]) -> list[str]:
    warnings = []
    for words in (UNREADABLE, INVERTED):
        flaws = [f"{one.osm_id!r} has {tag}" for one in pieces for kind, tag in one.heights.flaws if kind == words]
        counts[words] += len(flaws)
        if flaws:
            warnings.append(f"{words.capitalize()}: {_some(flaws)}. Set them right in buildings.corrections.")
    return warnings


def _correction_warnings(corrections: dict[str, Correction], unmatched: list[str], solids: list[Solid]) -> list[str]:
    warnings = []
    if unmatched:
        warnings.append(
            f"The corrections file names buildings that are not in the area: {_some([*map(repr, unmatched)])}. "
            "The ids are those in scenes/buildings.geojson."
        )
    areas: Counter[str] = Counter(solid.osm_id for solid in solids if solid.height_source == "correction")
    if hidden := [repr(osm_id) for osm_id, one in corrections.items() if one.height_m and osm_id not in areas]:
        warnings.append(f"Parts take the place of corrected outlines: {_some(hidden)}. Correct the parts by their ids.")
    return warnings


def _guess_warnings(share: float, buildings: list[Building], rules: Buildings) -> list[str]:
    if share < _MOSTLY_GUESSED:
        return []
    columns = sorted({key for building in buildings for key in building.tags})
    likely = [repr(key) for key in columns if _HEIGHT_LIKE.search(key.casefold())] if share == 1 else []
    hint = f" These columns may help: {_some(likely)}." if likely else ""
    return [
        f"{share:.0%} of the built ground has no height in the data; most of that is given "
        f"{rules.default_height_m:g} m. Set buildings.default_height_m to suit the place, or give heights with "
        f"buildings.corrections, height_column or levels_column.{hint}"
    ]


def _some(items: list[str]) -> str:
    more = f", and {len(items) - _EXAMPLES} more" if len(items) > _EXAMPLES else ""
    return ", ".join(items[:_EXAMPLES]) + more
