"""OpenStreetMap's XML and PBF, and Overpass's JSON, as streams of elements."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from irsplan.errors import InputError
from irsplan.inputs.formats import json_items, text_chunks
from irsplan.world.sources.extract import Box, Region
from irsplan.world.sources.osm import Element, Node, Position, Relation, Way, is_wanted
from irsplan.world.sources.tags import SURROUNDING_KEYS

_LONGEST_WAY_M = 3000.0


def xml_elements(path: Path) -> Iterator[Element]:
    """Yield a file's elements, except deleted ones. Each is first put in the form that Overpass's JSON has."""
    finished: list[Element] = []
    opened: list[dict[str, Any]] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if not opened and name != "osm":
            problem = f"starts with <{name}>, not <osm>, so it is not OpenStreetMap data"
            raise InputError(f"{path} {problem}. Download it again, or convert it to GeoPackage.")
        opened.append(attributes)

    def end(name: str) -> None:
        own = opened.pop()
        if name == "nd":
            opened[-1].setdefault("geometry", []).append(own)
        elif name == "tag":
            opened[-1].setdefault("tags", {})[own.get("k", "")] = own.get("v", "")
        elif name == "member":
            opened[-1].setdefault("members", []).append(own)
        elif name == "remark":
            raise InputError(f"{path} is an Overpass reply that ends in an error, so it is not whole. Query again.")
        elif len(opened) == 1 and own.get("action") != "delete" and own.get("visible") != "false":
            own.update(type=name, nodes=())
            finished.extend(_elements(own))

    def refuse_entities(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which map data never does. Check that it is the right file.")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entities
    try:
        for number, chunk in enumerate(chain(filter(None, text_chunks(path)), [""])):
            parser.Parse(chunk if number else chunk.lstrip(), not chunk)
            yield from finished
            finished.clear()
    except expat.ExpatError as error:
        raise InputError(f"{path} is not whole XML ({error}). Download or save it again.") from error
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        problem = f"an id or a coordinate is missing or is not a number ({error})"
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {problem}. Download or save it again.") from error


def json_file_elements(path: Path) -> Iterator[Element]:
    """Yield the elements of a saved reply."""
    if remark := next(json_items(path, "remark"), None):
        raise InputError(f"{path} is not whole: Overpass remarked {str(remark)[:200]!r}. Query again.")
    bounds = ({**one, "type": "bounds"} for one in json_items(path, "bounds") if isinstance(one, dict))
    return json_elements(chain(bounds, json_items(path, "elements.item")), str(path))


def json_elements(listed: Iterable[Any], name: str) -> Iterator[Element]:
    """Yield the elements that a reply lists."""
    for element in listed:
        try:
            yield from _elements(element)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(
                f"{name} holds an element that Overpass would not write ({error!r}): {str(element)[:80]}. "
                "Query again, with `out geom;` or `(._;>;); out;`."
            ) from error


def _elements(element: dict[str, Any]) -> Iterator[Element]:
    tags = element.get("tags") or {}
    tags = tags and {key: str(value) for key, value in tags.items() if value is not None}
    if element["type"] == "node":
        yield Node(int(element["id"]), _position(element), tags)
    elif element["type"] == "way":
        yield Way(int(element["id"]), _stops(element), tags)
    elif element["type"] == "relation":  # Overpass's `out geom` draws its members in place.
        ways = [member for member in element.get("members", ()) if member["type"] == "way"]
        yield from (Way(int(way["ref"]), _stops(way), {}) for way in ways if "geometry" in way)
        yield Relation(int(element["id"]), [(int(way["ref"]), way.get("role", "")) for way in ways], tags)
    elif element["type"] == "bounds":
        yield Box(*(float(element[side]) for side in ("minlon", "minlat", "maxlon", "maxlat")))


def _stops(way: dict[str, Any]) -> list[int | Position | None]:
    if "geometry" not in way:
        return [int(node) for node in way["nodes"]]
    return [(_position(one) if "lat" in one else int(one["ref"])) if one else None for one in way["geometry"]]


def _position(point: dict[str, Any]) -> Position:
    longitude, latitude = float(point["lon"]), float(point["lat"])
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        raise ValueError(f"latitude {latitude}, longitude {longitude}")
    return longitude, latitude


def pbf_elements(path: Path, region: Region) -> list[Element]:
    """Return the elements near a region. The positions of the file's other nodes wait on disk meanwhile."""
    import osmium

    try:
        with tempfile.TemporaryDirectory() as folder:
            index = osmium.index.create_map(f"sparse_file_array,{Path(folder) / 'positions'}")
            try:
                return list(_near_in_pbf(osmium.io.File(str(path.absolute()), "pbf"), region, index))
            finally:
                index.clear()
    except (RuntimeError, UnicodeError) as error:
        remedy = "Download it again; if it is whole, free some space in the temporary folder."
        raise InputError(f"{path} cannot be read as a whole .osm.pbf file ({error}). {remedy}") from error


def _near_in_pbf(file: Any, region: Region, index: Any) -> Iterator[Element]:
    import osmium
    from osmium.osm import NODE, RELATION, WAY

    box, reach = region.box(), region.box(beyond_m=_LONGEST_WAY_M)
    tagged = osmium.filter.KeyFilter("building", "building:part", *SURROUNDING_KEYS)
    locator: Any = osmium.NodeLocationsForWays(index)
    locator.ignore_errors()

    def objects(kind: Any, *filters: Any) -> Iterator[Any]:
        with osmium.io.Reader(file, kind) as reader:
            yield from osmium.OsmFileIterator(reader, *filters)

    def stop(node: Any) -> int | Position:
        return (location.lon, location.lat) if (location := node.location).valid() else node.ref

    def ways(ids: set[int] | None, start: Box | None) -> Iterator[Way]:
        """Yield those with the ids, or else the tagged ones. Looking at the start of each keeps a large file quick."""
        chosen = [tagged] if ids is None else [osmium.filter.IdFilter(ids)] if min(ids, default=1) > 0 else []
        for way in objects(WAY, *chosen, *locators) if ids != set() else ():
            if len(way.nodes) and (ids is None or way.id in ids) and _may_lie_in(start, stop(way.nodes[0])):
                yield Way(way.id, list(map(stop, way.nodes)), dict(way.tags))

    if (declared := osmium.FileProcessor(file, osmium.osm.NOTHING).header.box()).valid():
        yield Box(declared.bottom_left.lon, declared.bottom_left.lat, declared.top_right.lon, declared.top_right.lat)
    for node in objects(NODE):  # An editor's new nodes come first, and the index omits them. One more is a landmark.
        if node.location.valid():
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))
        if node.id > 0:
            break
    for node in objects(NODE, locator, tagged):
        if node.location.valid() and box.holds(node.lon, node.lat):
            yield Node(node.id, (node.lon, node.lat), dict(node.tags))
    # After `osmium add-locations-to-ways`, the ways carry their own positions, which the locator would wipe out.
    carried = [stop(node) for way in islice(objects(WAY), 100) for node in way.nodes if node.location.valid()]
    locators = [] if carried else [locator]
    yield Way(0, carried[:1], {})  # as a landmark
    listed = (
        Relation(one.id, [(way.ref, way.role) for way in one.members if way.type == "w"], dict(one.tags))
        for one in objects(RELATION, tagged)
    )
    relations = list(filter(is_wanted, listed))
    members = {way for relation in relations for way, _ in relation.members}
    found = chain(filter(is_wanted, ways(None, reach)), ways(members, reach))
    near = {way.id: way for way in found if any(_may_lie_in(box, one) for one in way.stops)}
    relations = [relation for relation in relations if any(way in near for way, _ in relation.members)]
    yield from near.values()
    yield from ways({way for relation in relations for way, _ in relation.members} - near.keys(), None)
    yield from relations


def _may_lie_in(box: Box | None, stop: int | Position | None) -> bool:
    return box is None or not isinstance(stop, tuple) or box.holds(*stop)
