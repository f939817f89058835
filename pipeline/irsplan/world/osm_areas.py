"""Outlines from OpenStreetMap's ways and multipolygon relations, broken ones included."""

import math
from collections.abc import Callable, Iterable

import shapely
from shapely import Geometry, MultiPoint, Point, Polygon

from irsplan.world.extract import Building, Survey
from irsplan.world.osm_elements import Element, Gathered, Position, Relation, Way, gather, is_building
from irsplan.world.region import Region
from irsplan.world.shapes import footprint_of, polygons_of, repaired

NO_OUTLINE = "buildings drawn as a point or an open line, left out"
CLOSED = "outlines with a small gap, closed"
CUT_SHORT = "outlines with missing nodes, built from the rest"
PARTLY_BROKEN = "broken relations, built from their whole rings"
BROKEN = "broken relations, left out"

_GAP_DEG = 1e-5  # about a metre


def survey_elements(elements: Callable[[], Iterable[Element]], region: Region) -> Survey:
    """Build the outlines near a region from a source that can be read more than once."""
    found = gather(elements, region.box())
    buildings = [
        *(Building(f"node/{id_}", Point(at), tags, NO_OUTLINE) for id_, at, tags in found.building_nodes.values()),
        *(_from_way(way, found) for way in found.ways.values() if is_building(way.tags)),
        *(_from_relation(relation, found) for relation in found.relations.values()),
    ]
    return Survey(buildings, [shapely.box(*box) for box in sorted(found.declared)], found.landmark)


def outline_of(line: list[Position]) -> tuple[Geometry, str]:
    """Return the polygon within a line that is closed or nearly so, or else its points; and what was amiss."""
    if len(set(line)) < 3 or math.dist(line[0], line[-1]) > _GAP_DEG:
        return MultiPoint(line), NO_OUTLINE
    return Polygon(line), "" if line[0] == line[-1] else CLOSED


def _from_way(way: Way, found: Gathered) -> Building:
    stops = found.line(way)
    line = [position for position in stops if position]
    if len(line) < len(stops) and way.stops[0] == way.stops[-1] and len(set(line)) >= 3:
        return Building(f"way/{way.id}", Polygon(line), way.tags, CUT_SHORT)
    geometry, flaw = outline_of(line)
    return Building(f"way/{way.id}", geometry, way.tags, flaw)


def _from_relation(relation: Relation, found: Gathered) -> Building:
    roles = dict(relation.members)
    stops = {way: found.line(found.ways[way]) for way in roles if way in found.ways}
    lines = {way: [position for position in line if position] for way, line in stops.items()}
    chains = _chains([(lines[way], roles[way] == "inner") for way in sorted(lines) if lines[way]])
    outlines = [(*outline_of(line), is_inner) for line, is_inner in chains]
    area = _nested([(ring, is_inner) for ring, flaw, is_inner in outlines if flaw != NO_OUTLINE])
    osm_id = f"relation/{relation.id}"
    if area.is_empty:
        return Building(osm_id, MultiPoint([at for line in lines.values() for at in line]), relation.tags, BROKEN)
    is_whole = len(stops) == len(roles) and all(map(all, stops.values())) and not any(flaw for _, flaw, _ in outlines)
    return Building(osm_id, area, relation.tags, "" if is_whole else PARTLY_BROKEN)


def _chains(pieces: list[tuple[list[Position], bool]]) -> list[tuple[list[Position], bool]]:
    """Join lines end to end, in either direction, until each chain closes or cannot grow."""
    chains = [piece for piece in pieces if piece[0][0] == piece[0][-1]]
    waiting = [piece for piece in pieces if piece[0][0] != piece[0][-1]]
    while waiting:
        chain, is_inner = waiting.pop(0)
        for _ in ("from its end", "from its start"):
            while chain[0] != chain[-1] and (following := _take_line_at(chain[-1], is_inner, waiting)):
                chain = chain + following[1:]
            chain = chain[::-1]
        chains.append((chain, is_inner))
    return chains


def _take_line_at(end: Position, is_inner: bool, waiting: list[tuple[list[Position], bool]]) -> list[Position]:
    """Remove and return a line that starts at `end`, of the same role if there is one."""
    meeting = [piece for piece in waiting if end in (piece[0][0], piece[0][-1])]
    if not meeting:
        return []
    line, _ = piece = min(meeting, key=lambda piece: piece[1] != is_inner)
    waiting.remove(piece)
    return line if line[0] == end else line[::-1]


def _nested(rings: list[tuple[Geometry, bool]]) -> Geometry:
    """Take rings from the largest down. One within the area so far is a courtyard, whatever role it was given."""
    area: Geometry = Polygon()
    distinct = {repaired(ring).normalize(): is_inner for ring, is_inner in rings}
    has_outer = not all(distinct.values())
    for ring, is_inner in sorted(distinct.items(), key=lambda item: -item[0].area):
        if area.covers(ring) or (is_inner and area.overlaps(ring)):
            area -= ring
        elif has_outer and (not is_inner or any(ring.covers(other) for other in distinct if not distinct[other])):
            area |= ring
        area = footprint_of(polygons_of(area))
    return area
