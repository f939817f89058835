"""OpenStreetMap's nodes, ways and relations, and the outlines that those near a region make, broken ones included."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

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

_GAP_DEG = 1e-5  # about a metre

Position = tuple[float, float]
"""(longitude, latitude)"""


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


Element = Node | Way | Relation | Box
"""A box is an extent that the source declares."""


def position_of(point: Mapping[str, Any]) -> Position:
    """Read `lon` and `lat`. A ValueError says that they are not degrees."""
    longitude, latitude = float(point["lon"]), float(point["lat"])
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        raise ValueError(f"latitude {latitude}, longitude {longitude}")
    return longitude, latitude


def is_building(tags: Tags) -> bool:
    """Tell whether the tags are those of a building or of a part of one."""
    return bool(tags) and (affirms(tags, "building") or affirms(tags, "building:part"))


def has_outline(tags: Tags) -> bool:
    """Tell a building, a wood or a body of water, which is needed whole however far it reaches."""
    return bool(tags) and (is_building(tags) or surrounding_kind(tags) in ("wood", "water"))


def is_wanted_node(tags: Tags) -> bool:
    """Tell a node that is a building, a tree or a street lamp."""
    return bool(tags) and (is_building(tags) or surrounding_kind(tags) in ("tree", "lamp"))


def is_wanted_area(tags: Tags) -> bool:
    """Tell whether a relation draws an outline. One of type `building` only groups outlines and parts."""
    return has_outline(tags) and tags.get("type", "multipolygon") == "multipolygon"


@dataclass
class Gathered:
    """The elements near a box, and those that complete the buildings among them."""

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


def gather(elements: Callable[[], Iterable[Element]], box: Box) -> Gathered:
    """Keep what lies near the box, however large the source is.

    One pass does for a sorted source whose buildings near the box are whole. Others take a few more.
    """
    found = Gathered(box)
    for _ in range(3):  # nodes, then the ways on them, then the relations on those
        if _keep_near(elements(), found):
            break
    members = {way for relation in found.relations.values() for way, _ in relation.members}
    if ways := members - found.ways.keys():
        found.ways |= {way.id: way for way in elements() if isinstance(way, Way) and way.id in ways}
    outlines = [way for way in found.ways.values() if way.id in members or has_outline(way.tags)]
    if nodes := {stop for way in outlines for stop in way.stops if isinstance(stop, int)} - found.positions.keys():
        wanted = (node for node in elements() if isinstance(node, Node) and node.id in nodes)
        found.positions |= {node.id: node.position for node in wanted}
    return found


def _keep_near(elements: Iterable[Element], found: Gathered) -> bool:
    """Add the elements near the box. Tell whether each new one came before all that could refer to it."""
    complete, after_way, after_relation = True, False, False
    for element in elements:
        if isinstance(element, Node):
            complete &= not (_keep_node(element, found) and after_way)
        elif isinstance(element, Way):
            after_way = True
            complete &= not (_keep_way(element, found) and after_relation)
        elif isinstance(element, Box):
            found.declared.add(element)
        elif is_wanted_area(element.tags):
            after_relation = True
            if any(way in found.ways for way, _ in element.members):
                found.relations[element.id] = element
    return complete


def _keep_node(node: Node, found: Gathered) -> bool:
    """Keep a node that is near, and tell whether it is new."""
    found.landmark = found.landmark or node.position
    if not found.box.holds(*node.position):
        return False
    if is_wanted_node(node.tags):
        found.nodes[node.id] = node
    is_new = node.id not in found.positions
    found.positions[node.id] = node.position
    return is_new


def _keep_way(way: Way, found: Gathered) -> bool:
    """Keep a way that is near, and tell whether it is new. A repeat without tags does not replace one with them."""
    positions = [position for position in found.line(way) if position]
    found.landmark = found.landmark or next(iter(positions), None)
    if not any(found.box.holds(*position) for position in positions):
        return False
    is_new = way.id not in found.ways
    if is_new or way.tags:
        found.ways[way.id] = way
    return is_new


def survey_elements(elements: Callable[[], Iterable[Element]], region: Region) -> Survey:
    """Build the outlines near a region from a source that can be read more than once."""
    found = gather(elements, region.box())
    items = [
        *(Item(f"node/{id_}", Point(at), tags, NO_OUTLINE) for id_, at, tags in found.nodes.values()),
        *(_from_way(way, found) for way in found.ways.values() if has_outline(way.tags)),
        *(_from_relation(relation, found) for relation in found.relations.values()),
        *(_as_line(way, found) for way in found.ways.values() if is_wanted_line(way.tags)),
    ]
    return Survey(
        [item for item in items if is_building(item.tags)],
        [item for item in items if not is_building(item.tags)],
        [shapely.box(*box) for box in sorted(found.declared)],
        found.landmark,
    )


def is_wanted_line(tags: Tags) -> bool:
    """Tell a street, a row of trees, a track, a river or a coast."""
    return surrounding_kind(tags) in ("street", "tree_row", "rail", "river", "coast") and not is_building(tags)


def _as_line(way: Way, found: Gathered) -> Item:
    """Keep the stretches between the nodes that are missing, which lie far from the region."""
    stretches = [list(stops) for is_known, stops in groupby(found.line(way), bool) if is_known]
    return Item(f"way/{way.id}", shapely.MultiLineString([one for one in stretches if len(one) > 1]), way.tags)


def outline_of(line: list[Position]) -> tuple[Geometry, str]:
    """Return the polygon within a line that is closed or nearly so, or else its points; and what was amiss."""
    if len(set(line)) < 3 or math.dist(line[0], line[-1]) > _GAP_DEG:
        return MultiPoint(line), NO_OUTLINE
    return Polygon(line), "" if line[0] == line[-1] else CLOSED


def _from_way(way: Way, found: Gathered) -> Item:
    stops = found.line(way)
    line = [position for position in stops if position]
    if len(line) < len(stops) and way.stops[0] == way.stops[-1] and len(set(line)) >= 3:
        return Item(f"way/{way.id}", Polygon(line), way.tags, CUT_SHORT)
    geometry, flaw = outline_of(line)
    return Item(f"way/{way.id}", geometry, way.tags, flaw)


def _from_relation(relation: Relation, found: Gathered) -> Item:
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
        rings = [
            one.exterior for one in shapely.polygonize([line for line, its in lines if its == role] or [None]).geoms
        ]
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
