"""A building's tags or columns, whichever way a format spells their names."""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

# A shapefile cuts its column names to ten characters.
_SPELLINGS = {
    "building_p": "building_part",
    "building_l": "building_levels",
    "building_m": "building_min_level",
    "roof_heigh": "roof_height",
    "roof_level": "roof_levels",
}
_DENIALS = {"", "no", "false", "0", "none"}


def plain_key(key: str) -> str:
    """Spell `building:levels`, `Building Levels` and `BUILDING_L` alike, as `building_levels`."""
    plain = re.sub(r"[\W_]+", "_", key.casefold()).strip("_")
    return _SPELLINGS.get(plain, plain)


def plain_tags(tags: Tags) -> dict[str, str]:
    """Return the tags under their plain keys. Where two keys come to the same, the exact spelling wins."""
    return {plain_key(key): value for key, value in sorted(tags.items(), key=lambda tag: tag[0].islower())}


def affirms(tags: Tags, key: str) -> bool:
    """Tell whether a tag is there and says something other than no."""
    return tags.get(key, "").strip().casefold() not in _DENIALS
