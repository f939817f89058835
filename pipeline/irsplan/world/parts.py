"""Outlines and their parts, as solids."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import shapely

from irsplan.params.world import Buildings
from irsplan.world.heights import guessed_top_m
from irsplan.world.linework import STRAIGHT_M
from irsplan.world.repairs import THINNEST_M, Piece, without_slivers
from irsplan.world.shapes import Footprint, repaired
from irsplan.world.solids import GUESSED, Solid
from irsplan.world.tags import affirms

PART_BASE = "part_base"

_WITHIN_SHARE = 0.5


def solids_of(outlines: list[Piece], parts: list[Piece], rules: Buildings) -> list[Solid]:
    """Put parts in place of the outline where they cover it. The rest stays, as does that beneath a raised part."""
    wholes = [_solid(outline, None, rules) for outline in outlines]
    hosts = _hosts(parts, outlines)
    built = [
        _solid(part, wholes[within[0]] if within else None, rules) for part, within in zip(parts, hosts, strict=True)
    ]
    parts_of = defaultdict(list)
    for part, within in zip(built, hosts, strict=True):
        for host in within:
            parts_of[host].append(part)
    remains: list[Solid] = []
    for index, (outline, whole) in enumerate(zip(outlines, wholes, strict=True)):
        is_own_part = affirms(outline.tags, "building_part") and whole.height_source != GUESSED
        remains += [whole] if is_own_part or not parts_of[index] else _around_and_beneath(whole, parts_of[index])
    return remains + built


def _solid(piece: Piece, outline: Solid | None, rules: Buildings) -> Solid:
    base_m, top_m, source = piece.heights.base_m, piece.heights.top_m, piece.heights.source
    if top_m is None and outline is not None and outline.height_m > base_m:
        top_m, source = outline.height_m, outline.height_source
    elif top_m is None:
        top_m = guessed_top_m(piece.tags, base_m, rules)
    name = piece.tags.get("name") or (outline.name if outline else "")
    return Solid(piece.osm_id, piece.footprint, top_m, base_m, source, name)


def _hosts(parts: list[Piece], outlines: list[Piece]) -> list[list[int]]:
    """For each part, list the outlines that hold most of it, the smallest first."""
    footprints = np.array([outline.footprint for outline in outlines], dtype=object)
    tree = shapely.STRtree(footprints)
    hosts = []
    for part in parts:
        meeting = tree.query(part.footprint, predicate="intersects")
        shared = shapely.area(shapely.intersection(footprints[meeting], part.footprint))
        # One part may also span several small outlines.
        holding = meeting[shared >= _WITHIN_SHARE * np.minimum(part.footprint.area, shapely.area(footprints[meeting]))]
        hosts.append(sorted(holding.tolist(), key=lambda index: (footprints[index].area, footprints[index].wkb)))
    return hosts


def _around_and_beneath(outline: Solid, parts: list[Solid]) -> Iterator[Solid]:
    layers = [(outline.footprint - _union(parts), outline.height_m, outline.height_source)]
    for base_m in sorted({part.min_height_m for part in parts if part.min_height_m > outline.min_height_m}):
        raised = _union([part for part in parts if part.min_height_m == base_m])
        carrying = _union([part for part in parts if part.min_height_m < base_m <= part.height_m])
        layers.append((repaired(outline.footprint & raised) - carrying, base_m, PART_BASE))
    for geometry, top_m, source in layers:
        if not (footprint := _without_fins(geometry)).is_empty:
            yield Solid(outline.osm_id, footprint, top_m, outline.min_height_m, source, outline.name)


def _union(parts: list[Solid]) -> shapely.Geometry:
    return shapely.union_all(sorted((part.footprint for part in parts), key=lambda footprint: footprint.wkb))


def _without_fins(geometry: shapely.Geometry) -> Footprint:
    """Drop the hairlines that remain where parts almost follow their outline; they would stand as thin walls."""
    footprint = without_slivers(geometry)
    core = footprint.buffer(-THINNEST_M / 2, join_style="mitre").buffer(THINNEST_M / 2 + 1e-6, join_style="mitre")
    return repaired(without_slivers(footprint & repaired(core)).normalize().simplify(STRAIGHT_M))
