"""OpenStreetMap's nodes, ways and relations, and the outlines that those near a region make, broken ones included."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import shapely
from shapely import Geometry, MultiPoint, Point, Polygon

from irsplan.world.shapes import footprint_of, polygons_of, repaired
from irsplan.world.sources.extract import Box, Item, Region, Survey
from irsplan.world.sources.tags import Tags, affirms, surrounding_kind

NO_OUTLINE = "buildings drawn as a point or an open line, left out"
CLOSED = "outlines with a small gap, closed"
CUT_SHORT = "outlines with missing nodes, built from the rest"
PARTLY_BROKEN = "broken relations, built from their whole rings"
BROKEN = "broken relations, left out"

_LINES, _AREAS = ("street", "tree_row", "rail", "river", "coast"), ("wood", "water")
_GAP_DEG = 1e-5  # about a metre

Position = tuple[float, float]  # (longitude, latitude)


class Node(NamedTuple):
    """A point."""

    id: int
    position: Position
    tags: Tags


class Way(NamedTuple):
    """A line, whose stops are node ids or, where the source gives them in place, positions. None is a lost stop."""

    id: int
    stops: Sequence[int | Position | None]
    tags: Tags


class Relation(NamedTuple):
    """A group; only its member ways are kept, as (way id, role)."""

    id: int
    members: Sequence[tuple[int, str]]
    tags: Tags


Element = Node | Way | Relation | Box  # A box is an extent that the source declares.


def is_wanted(element: Node | Way | Relation) -> bool:
    """Tell a building, or a kind of surroundings that such an element can draw."""
    if isinstance(element, Relation):  # One of type `building` only groups outlines and parts.
        return _has_outline(element.tags) and element.tags.get("type", "multipolygon") == "multipolygon"
    kinds = ("tree", "lamp") if isinstance(element, Node) else (*_LINES, *_AREAS)
    return bool(element.tags) and (_is_building(element.tags) or surrounding_kind(element.tags) in kinds)


def _is_building(tags: Tags) -> bool:
    return affirms(tags, "building") or affirms(tags, "building:part")


def _has_outline(tags: Tags) -> bool:
    """Tell a building, a wood or a body of water, which is needed whole however far it reaches."""
    return bool(tags) and (_is_building(tags) or surrounding_kind(tags) in _AREAS)


@dataclass
class _Near:
    """The elements near a box, and those that complete the outlines among them."""

    box: Box
    positions: dict[int, Position] = field(default_factory=dict)
    nodes: dict[int, Node] = field(default_factory=dict)
    ways: dict[int, Way] = field(default_factory=dict)
    relations: dict[int, Relation] = field(default_factory=dict)
    declared: set[Box] = field(default_factory=set)
    landmark: Position | None = None

    def line(self, way: Way) -> list[Position | None]:
        """Return a way's positions, with None for each node that is missing."""
        return [self.positions.get(stop) if isinstance(stop, int) else stop for stop in way.stops]

    def add(self, elements: Iterable[Element]) -> bool:
        """Keep the elements that are near. Tell whether each new one came before all that could refer to it."""
        in_order, after_way, after_relation = True, False, False
        for element in elements:
            if isinstance(element, Node):
                self.landmark = self.landmark or element.position
                if self.box.holds(*element.position):
                    in_order &= not after_way or element.id in self.positions
                    self.positions[element.id] = element.position
                    if element.tags and is_wanted(element):
                        self.nodes[element.id] = element
            elif isinstance(element, Way):
                after_way, positions = True, list(filter(None, self.line(element)))
                self.landmark = self.landmark or next(iter(positions), None)
                if any(self.box.holds(*position) for position in positions):
                    in_order &= not after_relation or element.id in self.ways
                    if element.tags or element.id not in self.ways:  # A repeat may lack the tags.
                        self.ways[element.id] = element
            elif isinstance(element, Box):
                self.declared.add(element)
            elif is_wanted(element):
                after_relation = True
                if any(way in self.ways for way, _ in element.members):
                    self.relations[element.id] = element
        return in_order


def survey_elements(elements: Callable[[], Iterable[Element]], region: Region) -> Survey:
    """Build the outlines near a region, from a source of any size that can be read more than once.

    One pass does for a sorted source whose buildings near the region are whole. Others take a few more.
    """
    found = _Near(region.box())
    for _ in range(3):  # nodes, then the ways on them, then the relations on those
        if found.add(elements()):
            break
    members = {way for relation in found.relations.values() for way, _ in relation.members}
    if ways := members - found.ways.keys():
        found.ways |= {way.id: way for way in elements() if isinstance(way, Way) and way.id in ways}
    outlines = [way for way in found.ways.values() if way.id in members or _has_outline(way.tags)]
    if nodes := {stop for way in outlines for stop in way.stops if isinstance(stop, int)} - found.positions.keys():
        found.positions |= {one.id: one.position for one in elements() if isinstance(one, Node) and one.id in nodes}
    items = [Item(f"node/{node.id}", Point(node.position), node.tags, NO_OUTLINE) for node in found.nodes.values()]
    items += [_from_way(way, found.line(way)) for way in found.ways.values() if is_wanted(way)]
    items += [_from_relation(relation, found) for relation in found.relations.values()]
    buildings, others = ([item for item in items if _is_building(item.tags) == wanted] for wanted in (True, False))
    return Survey(buildings, others, [shapely.box(*box) for box in sorted(found.declared)], found.landmark)


def outline_of(line: list[Position]) -> tuple[Geometry, str]:
    """Return the polygon within a line that is closed or nearly so, or else its points; and what was amiss."""
    if len(set(line)) < 3 or math.dist(line[0], line[-1]) > _GAP_DEG:
        return MultiPoint(line), NO_OUTLINE
    return Polygon(line), "" if line[0] == line[-1] else CLOSED


def _from_way(way: Way, stops: list[Position | None]) -> Item:
    osm_id, line = f"way/{way.id}", list(filter(None, stops))
    if not _has_outline(way.tags):  # Keep the stretches between the nodes that are missing, which lie far away.
        stretches = [list(known) for is_known, known in groupby(stops, bool) if is_known]
        return Item(osm_id, shapely.MultiLineString([one for one in stretches if len(one) > 1]), way.tags)
    if len(line) < len(stops) and way.stops[0] == way.stops[-1] and len(set(line)) >= 3:
        return Item(osm_id, Polygon(line), way.tags, CUT_SHORT)
    geometry, flaw = outline_of(line)
    return Item(osm_id, geometry, way.tags, flaw)


def _from_relation(relation: Relation, found: _Near) -> Item:
    roles = dict(relation.members)
    stops = {way: found.line(found.ways[way]) for way in roles if way in found.ways}
    lines = {way: [position for position in line if position] for way, line in stops.items()}
    chains = _chains([(lines[way], roles[way] == "inner") for way in sorted(lines) if lines[way]])
    outlines = [(*outline_of(line), is_inner) for line, is_inner in chains]
    area = _nested([(ring, is_inner) for ring, flaw, is_inner in outlines if flaw != NO_OUTLINE])
    osm_id = f"relation/{relation.id}"
    if area.is_empty:
        return Item(osm_id, MultiPoint([at for line in lines.values() for at in line]), relation.tags, BROKEN)
    is_whole = len(stops) == len(roles) and all(map(all, stops.values())) and not any(flaw for _, flaw, _ in outlines)
    return Item(osm_id, area, relation.tags, "" if is_whole else PARTLY_BROKEN)


def _chains(pieces: list[tuple[list[Position], bool]]) -> list[tuple[list[Position], bool]]:
    """Join lines into the rings of each role, and then what is left, whatever its roles."""
    chains = [piece for piece in pieces if piece[0][0] == piece[0][-1]]
    lines = [(shapely.LineString(line), is_inner) for line, is_inner in pieces if line[0] != line[-1]]
    for role in (False, True):
        faces = shapely.polygonize([line for line, its in lines if its == role] or [None])
        rings = [face.exterior for face in faces.geoms]
        chains += [(list(ring.coords), role) for ring in rings]
        lines = [(line, its) for line, its in lines if its != role or not any(ring.covers(line) for ring in rings)]
    for chain in shapely.get_parts(shapely.line_merge(shapely.MultiLineString([line for line, _ in lines]))):
        chains.append((list(chain.coords), all(its for line, its in lines if chain.covers(line))))
    return chains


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
