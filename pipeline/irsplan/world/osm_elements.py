"""OpenStreetMap's nodes, ways and relations, and the search for those that a region's buildings need."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from irsplan.world.region import Box
from irsplan.world.tags import Tags, affirms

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


def is_building_area(tags: Tags) -> bool:
    """Tell whether a relation draws an outline. One of type `building` only groups outlines and parts."""
    return is_building(tags) and tags.get("type", "multipolygon") == "multipolygon"


@dataclass
class Gathered:
    """The elements near a box, and those that complete the buildings among them."""

    box: Box
    positions: dict[int, Position] = field(default_factory=dict)
    building_nodes: dict[int, Node] = field(default_factory=dict)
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
    outlines = [way for way in found.ways.values() if way.id in members or is_building(way.tags)]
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
        elif is_building_area(element.tags):
            after_relation = True
            if any(way in found.ways for way, _ in element.members):
                found.relations[element.id] = element
    return complete


def _keep_node(node: Node, found: Gathered) -> bool:
    """Keep a node that is near, and tell whether it is new."""
    found.landmark = found.landmark or node.position
    if not found.box.holds(*node.position):
        return False
    if is_building(node.tags):
        found.building_nodes[node.id] = node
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
