"""Put a world together, from a map and rasters or from the user's own scene, with an account of all that was mended."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from irsplan.console import note
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.rasters import read_raster
from irsplan.inputs.text import locate
from irsplan.params.world import Buildings
from irsplan.words import listed, some
from irsplan.world.buildings import parts
from irsplan.world.buildings.columns import column_advice, unit_warnings, with_columns_found
from irsplan.world.buildings.corrections import Correction, Corrections, read_corrections
from irsplan.world.buildings.guesses import AROUND_M, with_raster_heights
from irsplan.world.buildings.heights import INVERTED, MAX_HEIGHT_M, UNREADABLE, Piece, read_piece, reason_to_leave_out
from irsplan.world.materials import material_named
from irsplan.world.mesh import Mesh
from irsplan.world.meshing import ground_reach_m, level_ground, mesh_of
from irsplan.world.model import GUESSED, Ground, Solid, World, WorldRequest
from irsplan.world.shapes import as_array, in_metres, repaired
from irsplan.world.sources.extract import Extract
from irsplan.world.sources.tags import plain_key, plain_tags
from irsplan.world.surroundings import with_surroundings, with_trees
from irsplan.world.terrain import read_far_ground, read_relief, standing_on
from irsplan.world.user_scene import scene_world

_EXAMPLES = 3
_QUIET_BUILDINGS = 5_000
_MOSTLY_GUESSED = 0.5


def build_world(asked: WorldRequest, extract: Extract | None) -> tuple[World, Mesh]:
    """Return the world of a map's extract, or else of the user's scene; and the triangles to trace."""
    if extract is not None:
        world = with_surroundings(build_city(asked, extract), extract)
        reach_m = ground_reach_m(as_array(solid.footprint for solid in world.solids), asked.area.reach_m)
        ground = level_ground(reach_m) if world.ground.is_level else world.ground
        mesh = mesh_of(world.solids, ground, asked.buildings.material, asked.buildings.ground_material)
    elif asked.heights_m:
        raise ParameterError("The buildings of scene.file cannot be given other heights. Edit the scene itself.")
    else:
        path = locate(asked.files.folder, asked.scene_file or "")
        world, mesh = scene_world(path, asked.area, asked.terrain.max_error_m)
    # Sites are numbered along each outline, so all run the same way round.
    outlines = shapely.orient_polygons(as_array(solid.footprint for solid in world.solids))
    solids = [replace(solid, footprint=outline) for solid, outline in zip(world.solids, outlines, strict=True)]
    return with_trees(replace(world, solids=solids), asked, extract), mesh


def build_city(asked: WorldRequest, extract: Extract) -> World:
    """Resolve heights and materials, repair footprints, put parts in place, and stand it all on the ground."""
    if len(extract.buildings) > _QUIET_BUILDINGS:
        note(f"Giving heights to {len(extract.buildings):,} buildings and parts.")
    counts, warnings, frame = Counter(extract.counts), list(extract.warnings), extract.region.frame
    rules = named = with_columns_found(asked.buildings, extract)
    if extract.unit_m is None and not rules.height_column:  # OpenStreetMap's plain numbers are metres
        rules = rules.model_copy(update={"height_column_unit": "m"})
    outlines = in_metres(as_array(building.geometry for building in extract.buildings), frame)
    footprints = zip(extract.buildings, parts.sound_footprints(outlines, counts), strict=True)
    pieces = [read_piece(one.osm_id, footprint, plain_tags(one.tags), rules) for one, footprint in footprints]
    corrections = _corrections(asked, {piece.osm_id for piece in pieces})
    pieces = parts.without_removed(parts.without_duplicates(_standing(pieces, corrections.by_id, counts), counts))

    ground, altitude_m, far, reach_m = Ground(), None, None, ground_reach_m(outlines, extract.region.half_size_m)
    if files := [locate(asked.files.folder, name) for name in asked.terrain.file or ()]:
        ground, altitude_m, amiss = read_relief(files, frame, reach_m, extract.region.half_size_m, asked.terrain)
        far, warnings = read_far_ground(files, frame, reach_m, altitude_m, asked.terrain), warnings + amiss
    if files := [locate(asked.files.folder, name) for name in rules.height_raster or ()]:
        unit, band = rules.height_raster_unit, rules.height_raster_band
        raster = read_raster(files, frame, reach_m + AROUND_M, key="buildings.height_raster", unit=unit, band=band)
        altitudes = None if altitude_m is None else Ground(ground.corners_m + np.array([0, 0, altitude_m]))
        pieces = with_raster_heights(pieces, raster, rules.height_raster_kind, altitudes, counts, warnings)
    if rules.material_column:
        pieces = _with_materials(pieces, rules, counts, warnings)

    wholes = [piece for piece in pieces if not piece.is_part]
    counts["overlapping buildings, merged"] += parts.overlapping(wholes)
    solids, building = parts.solids_of(wholes, [piece for piece in pieces if piece.is_part], rules)
    if not solids:
        reasons = "; ".join(f"{words}: {count}" for words, count in (+counts).items())
        raise InputError(
            f"No building is left standing in {extract.region} ({reasons}). Choose another area or source."
        )
    known_m2 = parts.covered_area_m2([solid for solid in solids if solid.height_source != GUESSED])
    share = round(max(0.0, 1 - known_m2 / parts.covered_area_m2(solids)), 4)
    guessed = {solid.osm_id for solid in solids if solid.height_source == GUESSED}
    advice = column_advice([piece for piece in pieces if piece.osm_id in guessed], rules, extract)
    warnings += _flaw_warnings(pieces, counts) + _correction_warnings(corrections, solids)
    return World(
        solids if altitude_m is None else standing_on(ground, solids, building),
        frame,
        ground,
        altitude_m=altitude_m,
        mapped=None if extract.mapped is None else repaired(in_metres(extract.mapped, frame)),
        guessed_height_share=share,
        counts=dict(sorted((+counts).items())),
        warnings=warnings + unit_warnings(pieces, named, extract) + _guess_warnings(share, advice, rules),
        reach_m=asked.area.reach_m,
        far_ground=far,
    )


def _corrections(asked: WorldRequest, ids: set[str]) -> Corrections:
    """Return those of the file, and over them the heights that were asked for."""
    corrections = Corrections({}, [], [])
    if asked.buildings.corrections:
        corrections = read_corrections(locate(asked.files.folder, asked.buildings.corrections), ids, asked.buildings)
    for name, height_m in asked.heights_m.items():
        if name not in ids or not 0 <= height_m <= MAX_HEIGHT_M:
            raise ParameterError(
                f"{name!r} cannot be {height_m:g} m high. Name a building, and 0 to {MAX_HEIGHT_M:g} m."
            )
        corrections.by_id[name] = Correction(height_m, None)
    return corrections


def _standing(pieces: list[Piece], corrections: dict[str, Correction], counts: Counter[str]) -> list[Piece]:
    """Apply the corrections, and leave out what does not stand. The user's word keeps even a canopy."""
    standing = []
    for piece in (piece for piece in pieces if not piece.footprint.is_empty):
        if piece.osm_id in corrections:
            top_m, given_m = corrections[piece.osm_id]
            base_m = piece.base_m if given_m is None else given_m
            base_m = base_m if base_m < top_m else 0.0
            standing.append(piece._replace(base_m=base_m, top_m=top_m, source="correction", flaws=()))
            counts[f"{'heights taken from' if top_m else 'buildings removed by'} the corrections file"] += 1
        elif reason := reason_to_leave_out(piece):
            counts[reason] += 1
        else:
            standing.append(piece)
    return standing


def _with_materials(pieces: list[Piece], rules: Buildings, counts: Counter[str], warnings: list[str]) -> list[Piece]:
    column = plain_key(rules.material_column or "")
    words = [piece.tags.get(column, "").strip() for piece in pieces]
    materials = {word: material_named(word) for word in set(words)}
    counts.update(f"buildings and parts of {materials[word]}" for word in words if materials[word])
    unknown = Counter(word for word in words if word and not materials[word])
    counts["unknown materials, ignored"] += unknown.total()
    if unknown:
        listed = ", ".join(f"{word[:40]!r} ({count:,})" for word, count in unknown.most_common(12))
        warnings.append(f"Materials that ITU-R P.2040 lacks are taken as {rules.material}: {listed}.")
    elif not any(words):
        warnings.append(f"buildings.material_column is not used, as no building has {rules.material_column!r}.")
    return [piece._replace(material=materials[word] or "") for piece, word in zip(pieces, words, strict=True)]


def _flaw_warnings(pieces: list[Piece], counts: Counter[str]) -> list[str]:
    warnings = []
    for words in (UNREADABLE, INVERTED):
        if flaws := [f"{one.osm_id!r} has {tag}" for one in pieces for kind, tag in one.flaws if kind == words]:
            counts[words] += len(flaws)
            warnings.append(
                f"{words.capitalize()}: {listed(flaws, _EXAMPLES)}. Set them right in buildings.corrections."
            )
    return warnings


def _correction_warnings(file: Corrections, solids: list[Solid]) -> list[str]:
    corrections, unmatched, skipped, _ = file
    warnings = [f"Rows of the corrections file that give no height are skipped: {listed(skipped)}."] if skipped else []
    if unmatched:
        warnings.append(
            f"The corrections file names buildings that are not in the area: {some(unmatched)}. "
            "The ids are those in scenes/buildings.geojson."
        )
    shown_m2 = Counter[str]()  # at the corrected height, less that at any other
    for solid in solids:
        for name in {solid.osm_id, solid.part_of} & corrections.keys():
            shown_m2[name] += round(solid.footprint.area) * (1 if solid.height_source == "correction" else -1)
    if hidden := [repr(osm_id) for osm_id, one in corrections.items() if one.height_m and shown_m2[osm_id] <= 0]:
        warnings.append(
            f"Parts take the place of corrected outlines: {listed(hidden)}. Correct the parts by their ids."
        )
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
