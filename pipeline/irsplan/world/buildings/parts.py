"""Outlines and their parts, made fit to extrude, as solids."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from irsplan.arrays import Flags, Floats, Indices
from irsplan.params.world import Buildings
from irsplan.world.buildings.guesses import Guess, guess_heights
from irsplan.world.buildings.heights import Piece, fixed_top_m, has_no_storeys, kind_of
from irsplan.world.model import GUESSED, Solid
from irsplan.world.plots import STRAIGHT_M
from irsplan.world.shapes import Footprint, Shapes, as_array, overlaps, polygons_of, repaired, without_specks
from irsplan.world.sources.tags import address_of, affirms

THINNEST_M = 0.2
_SAME_SHARE = 0.98
_OVERLAP_M2 = 1.0
_WITHIN_SHARE = 0.5
_PASSAGE_M = 1.0
_BESIDE_PARTS_SIGMA = 0.5  # of the rest of an outline, which is guessed from its own parts


def sound_footprints(geometries: Shapes, counts: Counter[str]) -> list[Footprint]:
    """Return valid footprints without needless corners. That of a mere sliver is empty."""
    is_valid, footprints = shapely.is_valid(geometries), geometries.copy()
    is_wide = shapely.area(geometries) > THINNEST_M * shapely.length(geometries)
    doubtful = ~(is_valid & is_wide & _is_one_ring(geometries))
    footprints[doubtful] = as_array(without_specks(repaired(one), _is_wide) for one in geometries[doubtful])
    is_sliver = shapely.is_empty(footprints)
    counts["slivers, left out"] += int(is_sliver.sum())
    counts["self-crossing outlines, repaired"] += int((~is_valid & ~is_sliver).sum())
    return [repaired(footprint) for footprint in shapely.simplify(shapely.normalize(footprints), STRAIGHT_M)]


def covered_area_m2(solids: list[Solid]) -> float:
    """Return the area of their footprints' union."""
    pairs, shared = _overlaps(footprints := as_array(solid.footprint for solid in solids))
    is_alone = ~np.isin(np.arange(len(solids)), pairs[:, shared > 0.01])
    return float(shapely.area(footprints[is_alone]).sum() + shapely.union_all(footprints[~is_alone]).area)


def without_duplicates(pieces: list[Piece], counts: Counter[str]) -> list[Piece]:
    """Keep one of the outlines that have the same outer walls and base, or of the parts that also share a top."""
    ranked = sorted(range(len(pieces)), key=lambda index: _merit(pieces[index]), reverse=True)
    shells = as_array(pieces[index].footprint for index in ranked)
    shells[~_is_one_ring(shells)] = as_array(map(_filled, shells[~_is_one_ring(shells)]))
    pairs, shared = _overlaps(shells)
    dropped, pieces = set[int](), list(pieces)
    for better, worse in sorted(pairs.T[shared >= _SAME_SHARE * shapely.area(shells[pairs]).max(axis=0)].tolist()):
        if ranked[better] not in dropped and _repeats(pieces[ranked[worse]], pieces[ranked[better]]):
            dropped.add(ranked[worse])
            if (kept := pieces[ranked[better]]).top_m is None:
                pieces[ranked[better]] = kept._replace(top_m=(twin := pieces[ranked[worse]]).top_m, source=twin.source)
    counts["duplicates, left out"] += len(dropped)
    return [piece for index, piece in enumerate(pieces) if index not in dropped]


def without_removed(pieces: list[Piece]) -> list[Piece]:
    """Leave out what was given a height of 0, and the parts of such an outline that have no correction of their own."""
    if all(piece.top_m != 0 for piece in pieces):
        return pieces
    outlines, parts = ([piece for piece in pieces if piece.is_part == wanted] for wanted in (False, True))
    pairs = zip(parts, _hosts(parts, outlines), strict=True)
    gone = {part.osm_id for part, within in pairs if within and outlines[within[0]].top_m == 0}
    return [one for one in pieces if one.top_m != 0 and (one.osm_id not in gone or one.source == "correction")]


def overlapping(outlines: list[Piece]) -> int:
    """Count the outlines that overlap another. The mesh holds their union."""
    pairs, shared = _overlaps(as_array(outline.footprint for outline in outlines))
    return len(np.unique(pairs[:, shared > _OVERLAP_M2]))


def _is_wide(polygon: shapely.Polygon) -> bool:
    """Tell whether it is anywhere as wide as THINNEST_M."""
    return polygon.area > THINNEST_M * polygon.length or not polygon.buffer(-THINNEST_M / 2).is_empty


def _is_one_ring(shapes: Shapes) -> Flags:
    is_polygon = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    return np.asarray(is_polygon & (shapely.get_num_interior_rings(shapes) == 0))


def _filled(footprint: Footprint) -> shapely.Geometry:
    return shapely.union_all([shapely.Polygon(polygon.exterior) for polygon in polygons_of(footprint)])


def _overlaps(footprints: Shapes) -> tuple[Indices, Floats]:
    """Return the pairs [2, pair] that may overlap, lower index first, and the area that the two share."""
    pairs = shapely.STRtree(footprints).query(footprints)
    return overlaps(footprints, footprints, pairs[:, pairs[0] < pairs[1]], 0.01)


def _merit(piece: Piece) -> tuple[bool, int, float, bytes]:
    """Prefer the user's word, then the outline that has its courtyards, then a known and greater height."""
    courtyards = sum(len(polygon.interiors) for polygon in polygons_of(piece.footprint))
    return piece.source == "correction", courtyards, piece.top_m or 0.0, piece.footprint.wkb


def _repeats(piece: Piece, kept: Piece) -> bool:
    is_alike = piece.is_part == kept.is_part and piece.base_m == kept.base_m
    return is_alike and (not piece.is_part or piece.top_m == kept.top_m)


def solids_of(outlines: list[Piece], parts: list[Piece], rules: Buildings) -> tuple[list[Solid], list[int]]:
    """Put parts in place of the outline where they cover it. The rest stays, as does that beneath a raised part.

    Beneath a bridge between parts that stand on the ground, there is open air. Each solid comes with the
    number of its building.
    """
    hosts = _hosts(parts, outlines)
    guesses = _guesses(outlines, parts, hosts, rules)
    wholes = [_solid(outline, None, guesses.get(at), rules) for at, outline in enumerate(outlines)]
    built = [
        _solid(part, wholes[within[0]] if within else None, guesses.get(at), rules)
        for at, (part, within) in enumerate(zip(parts, hosts, strict=True), len(outlines))
    ]
    parts_of = defaultdict(list)
    for part, within in zip(built, hosts, strict=True):
        for host in within:
            parts_of[host].append(part)
    remains: list[Solid] = []
    building: list[int] = []
    for index, (outline, whole) in enumerate(zip(outlines, wholes, strict=True)):
        is_own_part = affirms(outline.tags, "building_part") and whole.height_source != GUESSED
        remains += [whole] if is_own_part or not parts_of[index] else _around_and_beneath(whole, parts_of[index])
        building += [index] * (len(remains) - len(building))
    return remains + built, building + [within[-1] if within else len(outlines) + at for at, within in enumerate(hosts)]


def _guesses(outlines: list[Piece], parts: list[Piece], hosts: list[list[int]], rules: Buildings) -> dict[int, Guess]:
    """Guess the tops that are left to the neighbours, by index among the outlines and then the parts.

    An outline's own height is often only its podium's, so a building counts by its mean height with its parts.
    """
    pieces = [*outlines, *parts]
    footprints, tops_m = as_array(one.footprint for one in pieces), np.array([one.top_m for one in pieces], float)
    is_tagged, area_m2 = np.isfinite(tops_m), shapely.area(footprints)
    parts_m2, parts_m3 = np.zeros((2, len(pieces)))
    for part, within in enumerate(hosts, len(outlines)):
        if is_tagged[part]:
            parts_m2[within] += area_m2[part]
            parts_m3[within] += area_m2[part] * tops_m[part]
    rest_m2 = np.where(is_tagged, (area_m2 - parts_m2).clip(0), 0)
    np.divide(parts_m3 + rest_m2 * np.nan_to_num(tops_m), parts_m2 + rest_m2, out=tops_m, where=parts_m2 > 0)
    used = [at for at, one in enumerate(pieces) if fixed_top_m(one.tags, rules) is None]
    used = [at for at in used if not (pieces[at].is_part and is_tagged[at])]
    guesses = guess_heights(footprints[used], [kind_of(pieces[at].tags) for at in used], tops_m[used])
    by_parts = {at: Guess(round(float(tops_m[at]), 1), _BESIDE_PARTS_SIGMA) for at in used if parts_m2[at]}
    return by_parts | {used[at]: guess for at, guess in guesses.items()}


def _solid(piece: Piece, outline: Solid | None, guess: Guess | None, rules: Buildings) -> Solid:
    base_m, top_m, source, sigma = piece.base_m, piece.top_m, piece.source, None
    if top_m is None and piece.is_part and has_no_storeys(piece.tags):
        top_m = base_m + rules.level_height_m
    elif top_m is None and outline is not None and outline.height_m > base_m:
        top_m, source, sigma = outline.height_m, outline.height_source, outline.height_sigma
    elif top_m is None:
        top_m, sigma = guess or (fixed_top_m(piece.tags, rules) or 0.0, None)
        top_m = max(top_m, base_m + rules.level_height_m) if base_m else top_m
    solid = Solid(piece.osm_id, piece.footprint, top_m, base_m, source, height_sigma=sigma)
    solid = replace(solid, part_of=outline.osm_id) if outline else solid
    own: dict[str, Any] = {
        "name": piece.tags.get("name"),
        "material": piece.material,
        "address": address_of(piece.tags),
    }
    return replace(solid, **{key: text or getattr(outline, key, "") for key, text in own.items()})


def _hosts(parts: list[Piece], outlines: list[Piece]) -> list[list[int]]:
    """For each part, list the outlines that hold most of it, the smallest first."""
    footprints = as_array(outline.footprint for outline in outlines)
    tree = shapely.STRtree(footprints)
    hosts = []
    for part in parts:
        meeting = tree.query(part.footprint, predicate="intersects")
        shared = shapely.area(shapely.intersection(footprints[meeting], part.footprint))
        # One part may also span several small outlines.
        holding = meeting[shared >= _WITHIN_SHARE * np.minimum(part.footprint.area, shapely.area(footprints[meeting]))]
        hosts.append(sorted(holding.tolist(), key=lambda at: (outlines[at].footprint.area, outlines[at].footprint.wkb)))
    return hosts


def _around_and_beneath(outline: Solid, parts: list[Solid]) -> Iterator[Solid]:
    layers = [(outline.footprint - _union(parts), outline.height_m, outline.height_source)]
    for base_m in sorted({part.min_height_m for part in parts if part.min_height_m > outline.min_height_m}):
        raised = _union([part for part in parts if part.min_height_m == base_m])
        carrying = _union([part for part in parts if part.min_height_m < base_m <= part.height_m])
        piers = _union([part for part in parts if part.min_height_m <= outline.min_height_m and part.height_m > base_m])
        beneath = repaired(outline.footprint & raised) - carrying
        if bridged := [gap for gap in polygons_of(beneath) if _is_bridged(gap, piers, outline.footprint)]:
            beneath -= shapely.union_all(bridged)
        layers.append((beneath, base_m, "part_base"))
    for geometry, top_m, source in layers:
        if not (footprint := _without_fins(geometry)).is_empty:
            sigma = outline.height_sigma if source == GUESSED else None
            yield replace(outline, footprint=footprint, height_m=top_m, height_source=source, height_sigma=sigma)


def _is_bridged(gap: shapely.Polygon, piers: shapely.Geometry, outline: Footprint) -> bool:
    """Tell a way through a building: a gap between parts that stand on the ground, which is open at both ends."""
    if piers.is_empty:
        return False
    rim = gap.exterior
    free = rim - piers.buffer(THINNEST_M)
    ends = [end for end in shapely.get_parts(shapely.line_merge(free)) if end.length > _PASSAGE_M]
    return len(ends) >= 2 and all(outline.boundary.buffer(THINNEST_M).covers(end) for end in ends)


def _union(parts: list[Solid]) -> shapely.Geometry:
    return shapely.union_all(sorted((part.footprint for part in parts), key=lambda footprint: footprint.wkb))


def _without_fins(geometry: shapely.Geometry) -> Footprint:
    """Drop the hairlines that remain where parts almost follow their outline; they would stand as thin walls."""
    footprint = without_specks(geometry, _is_wide)
    core = footprint.buffer(-THINNEST_M / 2, join_style="mitre").buffer(THINNEST_M / 2 + 1e-6, join_style="mitre")
    return repaired(without_specks(footprint & repaired(core), _is_wide).normalize().simplify(STRAIGHT_M))
