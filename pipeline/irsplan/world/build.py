"""Put a world together, from a map and rasters or from the user's own scene, with an account of all that was mended."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from irsplan.console import note
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.frame import LocalFrame, frame_of
from irsplan.inputs.rasters import Raster, read_raster
from irsplan.inputs.text import locate
from irsplan.params.world import Area, Buildings, Terrain, Vegetation
from irsplan.world import surroundings
from irsplan.world.buildings.columns import column_advice, unit_warnings, with_columns_found
from irsplan.world.buildings.corrections import Correction, Corrections, read_corrections
from irsplan.world.buildings.guesses import AROUND_M, with_raster_heights
from irsplan.world.buildings.heights import (
    INVERTED,
    MAX_HEIGHT_M,
    UNREADABLE,
    Heights,
    read_heights,
    reason_to_leave_out,
)
from irsplan.world.buildings.parts import (
    Piece,
    count_overlaps,
    covered_area_m2,
    solids_of,
    sound_footprints,
    without_duplicates,
)
from irsplan.world.materials import material_named
from irsplan.world.meshing import Faces
from irsplan.world.model import GUESSED, Ground, Solid, World, WorldRequest
from irsplan.world.scene_files import ground_reach_m, read_faces, scene_faces, world_beside
from irsplan.world.shapes import as_array, in_metres, repaired
from irsplan.world.sources.extract import Extract
from irsplan.world.sources.locations import objects_file
from irsplan.world.sources.tags import affirms, plain_key, plain_tags
from irsplan.world.surroundings import with_surroundings
from irsplan.world.terrain import Relief, read_relief, standing_on
from irsplan.world.user_scene import survey_scene

CORRECTED = "heights taken from the corrections file"
REMOVED = "buildings removed by the corrections file"
UNKNOWN_MATERIAL = "unknown materials, ignored"

_EXAMPLES = 3
_QUIET_BUILDINGS = 5_000
_MOSTLY_GUESSED = 0.5


def build_city(
    extract: Extract,
    rules: Buildings,
    corrections_file: Path | None = None,
    relief: Relief | None = None,
    height_raster: Raster | None = None,
    heights_m: Mapping[str, float] | None = None,
) -> World:
    """Resolve heights and materials, repair footprints, put parts in place, and stand it all on the ground.

    `heights_m` are further corrections, by id.
    """
    if len(extract.buildings) > _QUIET_BUILDINGS:
        note(f"Giving heights to {len(extract.buildings):,} buildings and parts.")
    rules = with_columns_found(rules, extract)
    asked_unit = rules.height_column_unit
    if extract.unit_m is None and not rules.height_column:  # OpenStreetMap's plain numbers are metres
        rules = rules.model_copy(update={"height_column_unit": "m"})
    counts, warnings = Counter(extract.counts), list(extract.warnings)
    pieces = _pieces(extract, rules, counts)
    ids = {piece.osm_id for piece in pieces}
    corrections = read_corrections(corrections_file, ids, rules) if corrections_file else Corrections({}, [], [])
    for osm_id, height_m in (heights_m or {}).items():
        if osm_id not in ids or not 0 <= height_m <= MAX_HEIGHT_M:
            raise ParameterError(
                f"{osm_id!r} cannot be {height_m:g} m high. Name a building, and 0 to {MAX_HEIGHT_M:g} m."
            )
        corrections.by_id[osm_id] = Correction(height_m, None)
    pieces = without_duplicates(_standing(pieces, corrections.by_id, counts), counts)
    warnings += relief.warnings if relief else []
    if height_raster is not None:
        altitudes = Ground(relief.ground.corners_m + np.array([0, 0, relief.altitude_m])) if relief else None
        pieces = with_raster_heights(pieces, height_raster, rules.height_raster_kind, altitudes, counts, warnings)
    if rules.material_column:
        pieces = _with_materials(pieces, rules, counts, warnings)
    outlines = [piece for piece in pieces if not piece.is_part]
    count_overlaps(outlines, counts)
    solids, building = solids_of(outlines, [piece for piece in pieces if piece.is_part], rules)
    if not solids:
        reasons = "; ".join(f"{words}: {count}" for words, count in (+counts).items())
        raise InputError(
            f"No building is left standing in {extract.region} ({reasons}). Choose another area or source."
        )
    share = _guessed_share(solids)
    warnings += _flaw_warnings(pieces, counts) + _correction_warnings(corrections, solids)
    warnings += unit_warnings(pieces, rules.model_copy(update={"height_column_unit": asked_unit}), extract)
    guessed = {solid.osm_id for solid in solids if solid.height_source == GUESSED}
    advice = column_advice([piece for piece in pieces if piece.osm_id in guessed], rules, extract)
    warnings += _guess_warnings(share, advice, rules)
    mapped = None if extract.mapped is None else repaired(in_metres(extract.mapped, extract.region.frame))
    return World(
        standing_on(relief.ground, solids, building) if relief else solids,
        extract.region.frame,
        relief.ground if relief else Ground(),
        altitude_m=relief.altitude_m if relief else None,
        mapped=mapped,
        guessed_height_share=share,
        counts=dict(sorted((+counts).items())),
        warnings=warnings,
    )


def _pieces(extract: Extract, rules: Buildings, counts: Counter[str]) -> list[Piece]:
    outlines = in_metres(as_array(building.geometry for building in extract.buildings), extract.region.frame)
    pieces = []
    for building, footprint in zip(extract.buildings, sound_footprints(outlines, counts), strict=True):
        tags = plain_tags(building.tags)
        pieces.append(Piece(building.osm_id, footprint, tags, read_heights(tags, rules), not affirms(tags, "building")))
    return pieces


def _with_materials(pieces: list[Piece], rules: Buildings, counts: Counter[str], warnings: list[str]) -> list[Piece]:
    column = plain_key(rules.material_column or "")
    words = [piece.tags.get(column, "").strip() for piece in pieces]
    materials = {word: material_named(word) for word in set(words)}
    counts.update(f"buildings and parts of {materials[word]}" for word in words if materials[word])
    unknown = Counter(word for word in words if word and not materials[word])
    counts[UNKNOWN_MATERIAL] += unknown.total()
    if unknown:
        listed = ", ".join(f"{word[:40]!r} ({count:,})" for word, count in unknown.most_common(12))
        warnings.append(f"Materials that ITU-R P.2040 lacks are taken as {rules.material}: {listed}.")
    elif not any(words):
        warnings.append(f"buildings.material_column is not used, as no building has {rules.material_column!r}.")
    return [replace(piece, material=materials[word] or "") for piece, word in zip(pieces, words, strict=True)]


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
    built = covered_area_m2(as_array(solid.footprint for solid in solids))
    known = covered_area_m2(as_array(solid.footprint for solid in solids if solid.height_source != GUESSED))
    return round(max(0.0, 1 - known / built), 4)


def _flaw_warnings(pieces: list[Piece], counts: Counter[str]) -> list[str]:
    warnings = []
    for words in (UNREADABLE, INVERTED):
        flaws = [f"{one.osm_id!r} has {tag}" for one in pieces for kind, tag in one.heights.flaws if kind == words]
        counts[words] += len(flaws)
        if flaws:
            warnings.append(f"{words.capitalize()}: {_some(flaws)}. Set them right in buildings.corrections.")
    return warnings


def _correction_warnings(file: Corrections, solids: list[Solid]) -> list[str]:
    corrections, unmatched, skipped = file
    warnings = [f"Rows of the corrections file that give no height are skipped: {_some(skipped)}."] if skipped else []
    if unmatched:
        warnings.append(
            f"The corrections file names buildings that are not in the area: {_some([*map(repr, unmatched)])}. "
            "The ids are those in scenes/buildings.geojson."
        )
    areas: Counter[str] = Counter(solid.osm_id for solid in solids if solid.height_source == "correction")
    if hidden := [repr(osm_id) for osm_id, one in corrections.items() if one.height_m and osm_id not in areas]:
        warnings.append(f"Parts take the place of corrected outlines: {_some(hidden)}. Correct the parts by their ids.")
    return warnings


def _guess_warnings(share: float, advice: str, rules: Buildings) -> list[str]:
    if share < _MOSTLY_GUESSED and not advice:
        return []
    remedy = advice or (
        "Give heights with buildings.corrections, height_raster, height_column or levels_column, "
        "or set buildings.default_height_m to suit the place."
    )
    given = f"most of that is given {rules.default_height_m:g} m" if rules.default_height_m else "it is guessed"
    return [f"{max(share, 0.01):.0%} of the built ground has no height in the data; {given}. {remedy}"]


def _some(items: list[str]) -> str:
    more = f", and {len(items) - _EXAMPLES} more" if len(items) > _EXAMPLES else ""
    return ", ".join(items[:_EXAMPLES]) + more


def build_world(asked: WorldRequest, extract: Extract | None) -> tuple[World, Faces]:
    """Return the world of a map's extract, or else of the user's scene; and the triangles to trace."""
    area, root = asked.area, asked.files.folder
    if extract is not None:
        world = replace(_from_map(extract, asked), reach_m=area.reach_m)
        materials = asked.buildings.material, asked.buildings.ground_material
        faces = scene_faces(world.solids, area.reach_m, *materials, world.ground)
    elif asked.heights_m:
        raise ParameterError("The buildings of scene.file cannot be given other heights. Edit the scene itself.")
    else:
        world, faces = _from_scene(locate(root, asked.scene_file or ""), frame_of(area), area.reach_m, asked.terrain)
    # Sites are numbered along each outline, so all run the same way round.
    outlines = shapely.orient_polygons(as_array(solid.footprint for solid in world.solids))
    solids = [replace(solid, footprint=outline) for solid, outline in zip(world.solids, outlines, strict=True)]
    return _with_trees(replace(world, solids=solids), root, asked.vegetation, area, extract), faces


def _from_map(extract: Extract, asked: WorldRequest) -> World:
    root, buildings, terrain = asked.files.folder, asked.buildings, asked.terrain
    frame, half_size_m = extract.region.frame, extract.region.half_size_m
    relief = heights = None
    if terrain.file or buildings.height_raster:
        outlines = in_metres(as_array(building.geometry for building in extract.buildings), frame)
        reach_m = ground_reach_m(float(np.abs(shapely.total_bounds(outlines)).max()), half_size_m)
    if terrain.file:
        files = [locate(root, name) for name in terrain.file]
        relief = read_relief(files, frame, reach_m, half_size_m, terrain)
    if buildings.height_raster:
        files = [locate(root, name) for name in buildings.height_raster]
        unit, band = buildings.height_raster_unit, buildings.height_raster_band
        heights = read_raster(files, frame, reach_m + AROUND_M, key="buildings.height_raster", unit=unit, band=band)
    corrections = locate(root, buildings.corrections) if buildings.corrections else None
    world = build_city(extract, buildings, corrections, relief, heights, asked.heights_m)
    return with_surroundings(world, extract)


def _from_scene(path: Path, frame: LocalFrame | None, half_size_m: float, terrain: Terrain) -> tuple[World, Faces]:
    """Return the world of a Sionna RT scene, and the triangles to trace."""
    survey = survey_scene(read_faces(path), half_size_m, terrain.max_error_m, is_own=objects_file(path).is_file())
    if (own := world_beside(path)) is not None:  # its solids are exact, and know their names and their heights' sources
        return replace(own, frame=frame, ground=survey.ground, warnings=survey.warnings), survey.faces
    return World(survey.solids, frame, survey.ground, counts=survey.counts, warnings=survey.warnings), survey.faces


def _with_trees(world: World, root: Path, rules: Vegetation, area: Area, extract: Extract | None) -> World:
    """Add the foliage that the parameters ask for."""
    if rules.source == "none":
        return world
    if rules.source != "osm" or extract is None:
        planting = surroundings.from_file(locate(root, rules.source), world.frame, area, world.ground, rules)
    else:
        planting = surroundings.from_map(extract.surroundings, extract.region.frame, area, world.ground, rules)
    counts, warnings = {**world.counts, **planting.counts}, [*world.warnings, *planting.warnings]
    return replace(world, vegetation=planting.foliage, counts=counts, warnings=warnings)
