"""Overpass's JSON as a stream of elements, whether it lists nodes or draws ways in place."""

from collections.abc import Iterable, Iterator
from typing import Any

from irsplan.errors import InputError
from irsplan.world.osm_elements import Element, Node, Position, Relation, Way, position_of
from irsplan.world.region import Box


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
