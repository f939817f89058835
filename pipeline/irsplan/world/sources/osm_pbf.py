"""An .osm.pbf file as a stream of the elements that a region needs."""

import tempfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import osmium

from irsplan.errors import InputError
from irsplan.world.sources.extract import Box, Region
from irsplan.world.sources.osm import (
    Element,
    Node,
    Position,
    Relation,
    Way,
    has_outline,
    is_wanted_area,
    is_wanted_line,
)
from irsplan.world.sources.tags import SURROUNDING_KEYS

_KEYS = ("building", "building:part", *SURROUNDING_KEYS)
_LONGEST_WAY_M = 3000.0


def pbf_elements(path: Path, region: Region) -> list[Element]:
    """Return the elements near a region. The positions of the file's other nodes wait on disk meanwhile."""
    file = osmium.io.File(str(path.absolute()), "pbf")
    try:
        with tempfile.TemporaryDirectory() as folder:
            index = osmium.index.create_map(f"sparse_file_array,{Path(folder) / 'positions'}")
            try:
                return list(_elements(file, region, index))
            finally:
                index.clear()
    except (RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as a whole .osm.pbf file ({error}). Download it again; if it is whole, "
            "free some space in the temporary folder."
        ) from error


def _elements(file: osmium.io.File, region: Region, index: Any) -> Iterator[Element]:
    box, reach = region.box(), region.box(beyond_m=_LONGEST_WAY_M)
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        declared = reader.header().box()
    if declared.valid():
        yield Box(declared.bottom_left.lon, declared.bottom_left.lat, declared.top_right.lon, declared.top_right.lat)
    locator: Any = osmium.NodeLocationsForWays(index)
    locator.ignore_errors()
    yield from _nodes(file, box, locator)
    if (landmark := _place_on_first_way(file)) is not None:  # the locator would wipe such places out
        locator = osmium.filter.EntityFilter(osmium.osm.WAY)
        yield Way(0, [landmark], {})
    relations = list(_relations(file))
    members = {way for relation in relations for way, _ in relation.members}
    tagged = _ways(file, locator, osmium.filter.KeyFilter(*_KEYS), box=reach)
    wanted = (way for way in tagged if has_outline(way.tags) or is_wanted_line(way.tags))
    ways = chain(wanted, _ways_by_id(file, locator, members, reach))
    near = {way.id: way for way in ways if any(_may_lie_in(box, stop) for stop in way.stops)}
    relations = [relation for relation in relations if any(way in near for way, _ in relation.members)]
    far_members = {way for relation in relations for way, _ in relation.members} - near.keys()
    yield from near.values()
    yield from _ways_by_id(file, locator, far_members, None)
    yield from relations


def _nodes(file: osmium.io.File, box: Box, locator: Any) -> Iterator[Node]:
    """Index every position. Yield the tagged nodes in the box, and an editor's new ones, which the index omits."""
    for node in _objects(file, osmium.osm.NODE):
        if node.location.valid():
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))
        if node.id > 0:  # negative ids come first, and one more node says where the file's data lies
            break
    for node in _objects(file, osmium.osm.NODE, locator, osmium.filter.KeyFilter(*_KEYS)):
        if node.location.valid() and box.holds(node.lon, node.lat):
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))


def _place_on_first_way(file: osmium.io.File) -> Position | None:
    """Return a position if the ways carry their own, as after `osmium add-locations-to-ways`."""
    for way in islice(_objects(file, osmium.osm.WAY), 100):
        for node in way.nodes:
            if isinstance(stop := _stop(node), tuple):
                return stop
    return None


def _relations(file: osmium.io.File) -> Iterator[Relation]:
    for relation in _objects(file, osmium.osm.RELATION, osmium.filter.KeyFilter(*_KEYS)):
        if is_wanted_area(tags := dict(relation.tags)):
            yield Relation(relation.id, [(one.ref, one.role) for one in relation.members if one.type == "w"], tags)


def _ways_by_id(file: osmium.io.File, locator: Any, ids: set[int], box: Box | None) -> Iterator[Way]:
    if ids and min(ids) > 0:
        yield from _ways(file, locator, osmium.filter.IdFilter(ids), box=box)
    elif ids:  # the filter takes no negative ids
        yield from (
            way for way in _ways(file, locator, osmium.filter.EntityFilter(osmium.osm.WAY), box=box) if way.id in ids
        )


def _ways(file: osmium.io.File, locator: Any, chosen: Any, *, box: Box | None) -> Iterator[Way]:
    """Yield the chosen ways that start in a box. Looking at one node of each keeps a large file quick."""
    for way in _objects(file, osmium.osm.WAY, chosen, locator):
        nodes = way.nodes
        if len(nodes) and (box is None or _may_lie_in(box, _stop(nodes[0]))):
            yield Way(way.id, [_stop(node) for node in nodes], dict(way.tags))


def _objects(file: osmium.io.File, kind: Any, *filters: Any) -> Iterator[Any]:
    processor = osmium.FileProcessor(file, kind)
    for one in filters:
        processor.with_filter(one)
    return iter(processor)


def _may_lie_in(box: Box, stop: int | Position | None) -> bool:
    return not isinstance(stop, tuple) or box.holds(*stop)


def _stop(node: Any) -> int | Position:
    location = node.location
    return (location.lon, location.lat) if location.valid() else node.ref
