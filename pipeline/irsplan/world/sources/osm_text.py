"""OpenStreetMap's XML and Overpass's JSON as streams of elements: web exports, JOSM's files and saved replies."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from irsplan.errors import InputError
from irsplan.inputs.formats import json_items, text_chunks
from irsplan.world.sources.extract import Box
from irsplan.world.sources.osm import Element, Node, Position, Relation, Way, position_of

Attributes = dict[str, str]


def xml_elements(path: Path) -> Iterator[Element]:
    """Yield a file's elements, except deleted ones."""
    reader = _Reader(path)
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.EntityDeclHandler = reader.refuse_entities
    try:
        for number, chunk in enumerate(text_chunks(path)):
            parser.Parse(chunk if number else chunk.lstrip())
            yield from reader.finished
            reader.finished.clear()
        parser.Parse("", True)
        yield from reader.finished
    except expat.ExpatError as error:
        raise InputError(f"{path} is not whole XML ({error}). Download or save it again.") from error
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}, line {parser.CurrentLineNumber}: an id or a coordinate is missing or is not a number ({error}). "
            "Download or save the file again."
        ) from error


class _Reader:
    """Collects an element's children between its start and its end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.finished: list[Element] = []
        self.has_root = False
        self.attributes: Attributes | None = None
        self.tags: dict[str, str] = {}
        self.stops: list[int | Position | None] = []
        self.members: list[tuple[int, str]] = []

    def start(self, name: str, attributes: Attributes) -> None:
        if not self.has_root:
            self._check_root(name)
        elif name in ("node", "way", "relation"):
            self.attributes, self.tags, self.stops, self.members = attributes, {}, [], []
        elif name == "nd":
            self.stops.append(_stop(attributes))
        elif name == "tag":
            self.tags[attributes.get("k", "")] = attributes.get("v", "")
        elif name == "member" and attributes.get("type") == "way":
            self.members.append((int(attributes["ref"]), attributes.get("role", "")))
        elif name == "bounds" and self.attributes is None:
            self.finished.append(Box(*(float(attributes[key]) for key in ("minlon", "minlat", "maxlon", "maxlat"))))
        elif name == "remark":
            raise InputError(
                f"{self.path} is an Overpass reply that ends in an error, so it is not whole. Query again."
            )

    def end(self, name: str) -> None:
        if name == "member" and self.stops and self.members:  # Overpass's `out geom` draws members in place
            self.finished.append(Way(self.members[-1][0], self.stops, {}))
            self.stops = []
        elif name in ("node", "way", "relation") and (attributes := self.attributes) is not None:
            self.attributes = None
            if attributes.get("action") != "delete" and attributes.get("visible") != "false":
                self.finished.append(self._element(name, attributes))

    def refuse_entities(self, *_: object) -> None:
        raise InputError(
            f"{self.path} declares XML entities, which map data never does. Check that it is the right file."
        )

    def _element(self, name: str, attributes: Attributes) -> Element:
        if name == "node":
            return Node(int(attributes["id"]), position_of(attributes), self.tags)
        if name == "way":
            return Way(int(attributes["id"]), self.stops, self.tags)
        return Relation(int(attributes["id"]), self.members, self.tags)

    def _check_root(self, name: str) -> None:
        if name != "osm":
            raise InputError(
                f"{self.path} starts with <{name}>, not <osm>, so it is not OpenStreetMap data. "
                "Download it again, or convert it to GeoPackage."
            )
        self.has_root = True


def _stop(attributes: Attributes) -> int | Position | None:
    if "lat" in attributes:
        return position_of(attributes)
    return int(attributes["ref"]) if "ref" in attributes else None


def json_file_members(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield what `json_elements` takes, from a saved reply."""
    for key in ("remark", "bounds"):
        yield from ((key, value) for value in json_items(path, key))
    yield from (("elements", element) for element in json_items(path, "elements.item"))


def json_elements(members: Iterable[tuple[str, Any]], name: str) -> Iterator[Element]:
    """Yield the elements among a reply's (key, value) members, where `elements` comes once for each."""
    for key, value in members:
        try:
            if key == "elements":
                yield from _elements(value)
            elif key == "bounds":
                yield Box(*(float(value[side]) for side in ("minlon", "minlat", "maxlon", "maxlat")))
            elif key == "remark" and value:
                raise InputError(f"{name} is not whole: Overpass remarked {str(value)[:200]!r}. Query again.")
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(
                f"{name} holds an element that Overpass would not write ({error!r}): {str(value)[:80]}. "
                "Query again, with `out geom;` or `(._;>;); out;`."
            ) from error


def _elements(element: dict[str, Any]) -> Iterator[Element]:
    tags = {key: str(value) for key, value in (element.get("tags") or {}).items() if value is not None}
    if element["type"] == "node":
        yield Node(int(element["id"]), position_of(element), tags)
    elif element["type"] == "way":
        stops = _drawn(element) if "geometry" in element else [int(node) for node in element["nodes"]]
        yield Way(int(element["id"]), stops, tags)
    elif element["type"] == "relation":
        ways = [member for member in element["members"] if member["type"] == "way"]
        yield from (Way(int(way["ref"]), _drawn(way), {}) for way in ways if "geometry" in way)
        yield Relation(int(element["id"]), [(int(way["ref"]), way.get("role", "")) for way in ways], tags)


def _drawn(way: dict[str, Any]) -> list[Position | None]:
    return [position_of(point) if point else None for point in way["geometry"]]
