"""An item's tags or columns, whichever way a format spells their names."""

import functools
import re
from collections.abc import Mapping

Tags = Mapping[str, str]

# A shapefile cuts its column names to ten characters.
_SPELLINGS = {
    "building_p": "building_part",
    "building_l": "building_levels",
    "building_h": "building_height",
    "is_undergr": "is_underground",
    "facade_mat": "facade_material",
    "b3_h_maaiv": "b3_h_maaiveld",
    "b3_h_dak_7": "b3_h_dak_70p",
    "roof_heigh": "roof_height",
    "roof_level": "roof_levels",
}
SURROUNDINGS = {
    ("natural", "tree"): "tree",
    ("natural", "tree_row"): "tree_row",
    ("natural", "wood"): "wood",
    ("landuse", "forest"): "wood",
    ("highway", "street_lamp"): "lamp",
    ("natural", "water"): "water",
    ("natural", "coastline"): "coast",
    **{("waterway", value): "water" for value in ("riverbank", "dock")},
    **{("waterway", value): "river" for value in ("river", "canal")},
    **{("railway", value): "rail" for value in ("rail", "light_rail", "tram", "subway", "narrow_gauge", "funicular")},
}
SURROUNDING_KEYS = tuple(dict.fromkeys(key for key, _ in SURROUNDINGS))
_STREETS = {
    *("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street"),
    *("pedestrian", "service", "road", "busway", "track", "footway", "cycleway", "path", "steps"),
}
_DENIALS = {"", "no", "false", "0", "none"}


@functools.lru_cache(maxsize=4096)
def plain_key(key: str) -> str:
    """Spell `building:levels`, `Building Levels` and `BUILDING_L` alike, as `building_levels`."""
    plain = re.sub(r"[\W_]+", "_", key.casefold()).strip("_")
    return _SPELLINGS.get(plain, plain)


def plain_tags(tags: Tags) -> dict[str, str]:
    """Return the tags under their plain keys. Where two keys come to the same, the exact spelling wins."""
    plain = {plain_key(key): value for key, value in sorted(tags.items(), key=lambda tag: tag[0].islower())}
    if shortened := plain.get("building_m"):  # which of the two it was cut from shows only in the value
        plain.setdefault("building_min_level" if re.match(r"[-+\d]", shortened) else "building_material", shortened)
    return plain


def affirms(tags: Tags, key: str) -> bool:
    """Tell whether a tag is there and says something other than no."""
    return tags.get(key, "").strip().casefold() not in _DENIALS


def address_of(tags: Tags) -> str:
    """Return the street and the house's number, from plain tags. A number without a street is no address."""
    street = tags.get("addr_street") or tags.get("addr_place")
    return f"{street} {tags.get('addr_housenumber', '')}".strip() if street else tags.get("addr_full", "")


def surrounding_kind(tags: Tags) -> str | None:
    """Return `street`, one of the kinds in SURROUNDINGS, or None for anything else and for what is buried."""
    if tags.get("tunnel", "no") not in ("no", "building_passage") or tags.get("indoor") == "yes":
        return None
    for key in SURROUNDING_KEYS:
        if kind := SURROUNDINGS.get((key, tags.get(key, ""))):
            return kind
    return "street" if tags.get("highway", "").removesuffix("_link") in _STREETS else None
