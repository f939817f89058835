"""An .osm.pbf file as a stream of the elements that a region's buildings need."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import osmium

from irsplan.city.osm_elements import Element, Node, Position, Relation, Way, is_building_area
from irsplan.city.region import Box
from irsplan.errors import InputError

_KEYS = ("building", "building:part")
_STRIDE = 8


def pbf_elements(path: Path, box: Box) -> list[Element]:
    """Return the building elements near a box. The positions of the file's other nodes wait on disk meanwhile."""
    file = osmium.io.File(str(path.absolute()), "pbf")
    try:
        with tempfile.TemporaryDirectory() as folder:
            index = osmium.index.create_map(f"sparse_file_array,{Path(folder) / 'positions'}")
            try:
                return list(_elements(file, box, index))
            finally:
                index.clear()
    except (RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as a whole .osm.pbf file ({error}). Download it again; if it is whole, "
            "free some space in the temporary folder."
        ) from error


def _elements(file: osmium.io.File, box: Box, index: Any) -> Iterator[Element]:
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        declared = reader.header().box()
    if declared.valid():
        yield Box(declared.bottom_left.lon, declared.bottom_left.lat, declared.top_right.lon, declared.top_right.lat)
    locator = osmium.NodeLocationsForWays(index)
    locator.ignore_errors()
    yield from _nodes(file, box, locator)
    relations = list(_relations(file))
    members = {way for relation in relations for way, _ in relation.members}
    near = {way.id: way for way in _ways(file, locator, osmium.filter.KeyFilter(*_KEYS), box=box)}
    near |= {way.id: way for way in _ways_by_id(file, locator, members, box)}
    relations = [relation for relation in relations if any(way in near for way, _ in relation.members)]
    far_members = {way for relation in relations for way, _ in relation.members} - near.keys()
    yield from near.values()
    yield from _ways_by_id(file, locator, far_members, None)
    yield from relations


def _nodes(file: osmium.io.File, box: Box, locator: Any) -> Iterator[Node]:
    """Index every position. Yield the nodes that are buildings, and an editor's new ones, which the index omits."""
    for node in osmium.FileProcessor(file, osmium.osm.NODE):
        if node.location.valid():
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))
        if node.id > 0:  # negative ids come first, and one more node says where the file's data lies
            break
    for node in (
        osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locator).with_filter(osmium.filter.KeyFilter(*_KEYS))
    ):
        if node.location.valid() and box.holds(node.lon, node.lat):
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))


def _relations(file: osmium.io.File) -> Iterator[Relation]:
    for relation in osmium.FileProcessor(file, osmium.osm.RELATION).with_filter(osmium.filter.KeyFilter(*_KEYS)):
        if is_building_area(tags := dict(relation.tags)):
            yield Relation(relation.id, [(one.ref, one.role) for one in relation.members if one.type == "w"], tags)


def _ways_by_id(file: osmium.io.File, locator: Any, ids: set[int], box: Box | None) -> Iterator[Way]:
    if ids and min(ids) > 0:
        yield from _ways(file, locator, osmium.filter.IdFilter(ids), box=box)
    elif ids:  # the filter takes no negative ids
        yield from (
            way for way in _ways(file, locator, osmium.filter.EntityFilter(osmium.osm.WAY), box=box) if way.id in ids
        )


def _ways(file: osmium.io.File, locator: Any, chosen: Any, *, box: Box | None) -> Iterator[Way]:
    for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(chosen).with_filter(locator):
        nodes = way.nodes
        # A few nodes tell whether a way is near, as the box reaches well past the region.
        samples = (_stop(nodes[index]) for index in range(0, len(nodes), _STRIDE))
        if box is None or any(isinstance(stop, int) or box.holds(*stop) for stop in samples):
            yield Way(way.id, [_stop(node) for node in nodes], dict(way.tags))


def _stop(node: Any) -> int | Position:
    location = node.location
    return (location.lon, location.lat) if location.valid() else node.ref
