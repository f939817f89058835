"""The user's own list of sites."""

import functools
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

from irsplan.inputs.places import Places, read_places, some, within, without_collection, word
from irsplan.inputs.tables import Row
from irsplan.inputs.text import locate
from irsplan.layout.model import Point
from irsplan.layout.rules import MAX_SITES
from irsplan.params.layout import DEVICE_KINDS, MAX_AZIMUTHS, MAX_COST, MAX_HEIGHT_M, MAX_HEIGHTS, MOUNTS
from irsplan.params.mistakes import did_you_mean
from irsplan.params.schema import Params

_COLUMNS = {
    "id": ("site_id",),
    "name": ("site", "site_name"),
    "heights_m": ("heights", "height", "height_m"),
    "azimuths_deg": ("azimuths", "azimuth", "azimuth_deg", "bearing"),
    "site_cost": ("cost", "price"),
    "max_tiles": ("tile_limit", "tiles"),
    "mount": ("mount_type", "mounting"),
    "kinds": ("allowed_kinds", "allowed_devices"),
}
_NO_MISSPELLINGS = ("amount", "kind")  # common headings that are a letter away from one of those
_MOUNT_WORDS = {
    "mast": r"\bnew\b|^mast$",
    "pole": r"pole|lamp|post|light|existing",
    "wall": r"wall|fa[cç]ade",
    "roof": r"roof",
}
_MAX_TILES = 1_000


@dataclass(frozen=True, slots=True)
class ListedSite:
    """One row of the list."""

    site_id: str
    position: Point  # scene metres, as listed
    heights: tuple[float, ...]  # metres above the ground; `sites.heights_m` where the row gives none
    azimuths_deg: tuple[float, ...] = ()  # clockwise from north; empty where the row gives none
    site_cost: float | None = None
    max_tiles: int | None = None
    mount: str = ""  # empty to tell it from where the site stands
    kinds: tuple[str, ...] | None = None  # of the devices that it takes
    place: str = field(default="", compare=False)  # the file and the row, for messages


@dataclass(frozen=True, eq=False)
class SiteList:
    """The rows of the list."""

    sites: tuple[ListedSite, ...] = ()
    remarks: tuple[str, ...] = ()  # on columns and words that have no effect, though they may have been meant to

    @functools.cached_property
    def azimuths(self) -> dict[str, tuple[float, ...]]:
        """What the gain tables depend on: the azimuths of the sites that have their own."""
        return {site.site_id: site.azimuths_deg for site in self.sites if site.azimuths_deg}

    @functools.cached_property
    def most_tiles(self) -> int:
        """The highest tile limit that a site has of its own, or 0."""
        return max((site.max_tiles or 0 for site in self.sites), default=0)


@without_collection()
def read_site_list(root: Path, params: Params) -> SiteList:
    """Read `sites.file`, reporting every faulty row. It is empty under other rules."""
    if "file" not in params.sites.rules or params.sites.file is None:
        return SiteList()
    path, area, heights_m = locate(root, params.sites.file), params.area, tuple(map(float, params.sites.heights_m))
    columns = _COLUMNS | dict.fromkeys(_NO_MISSPELLINGS, ())
    places = _without_currency(read_places(path, area, columns, max_rows=MAX_SITES, what="sites"))
    ids = places.ids("site")
    places.keep_within(area)
    none: tuple[float, ...] = ()
    mounts = places.values("mount", _mount, "")
    sites = tuple(
        map(
            ListedSite,
            ids,
            [(x, y) for x, y in places.position_m.tolist()],
            [own or heights_m for own in places.values("heights_m", _heights, none)],
            places.values("azimuths_deg", _azimuths, none),
            places.values("site_cost", _cost, None),
            places.values("max_tiles", _tile_limit, None),
            mounts,
            places.values("kinds", _kinds, None),
            [row.place for row in places.rows],
        )
    )
    places.refuse_faults()
    remarks = places.remarks([column for column in _NO_MISSPELLINGS if places.has(column)])
    if unknown := {text: None for text, mount in zip(places.texts("mount"), mounts, strict=True) if text and not mount}:
        remarks.append(
            f"Mounts in {path.name} that are none of {', '.join(MOUNTS)}, and are not used: {some(unknown)}."
        )
    return SiteList(sites, tuple(remarks))


def _without_currency(places: Places) -> Places:
    """Drop the sign that a spreadsheet puts beside every cost. Several currencies stay, and are refused by row."""
    signs = {char for char in set("".join(places.texts("site_cost"))) if unicodedata.category(char) == "Sc"}
    if len(signs) != 1:
        return places
    ends = signs.pop() + " \xa0"
    rows = [replace(row, cells={**row.cells, "site_cost": row.text("site_cost").strip(ends)}) for row in places.rows]
    return replace(places, rows=rows)


def _heights(row: Row) -> tuple[float, ...]:
    heights = within(row, "heights_m", row.numbers("heights_m"), 0.1, MAX_HEIGHT_M)
    if len(heights) > MAX_HEIGHTS:
        raise row.error(f"a site can have {MAX_HEIGHTS} heights at most. List fewer.")
    return heights


def _azimuths(row: Row) -> tuple[float, ...]:
    azimuths = within(row, "azimuths_deg", row.numbers("azimuths_deg"), -360, 360)
    if len(azimuths) > MAX_AZIMUTHS:
        raise row.error(f"a site can have {MAX_AZIMUTHS} azimuths at most. List fewer.")
    return tuple(dict.fromkeys(azimuth % 360 for azimuth in azimuths))


def _cost(row: Row) -> float | None:
    cost = row.number("site_cost")
    if cost is not None and cost < 0:
        raise row.error(f"site_cost must be at least 0, but is {cost:g}.")
    if cost is not None and cost > MAX_COST:
        raise row.error(f"site_cost must be at most {MAX_COST:g}, but is {cost:g}. To rule a site out, remove its row.")
    return cost


def _tile_limit(row: Row) -> int | None:
    limit = row.number("max_tiles")
    if limit is not None and not (limit.is_integer() and 1 <= limit <= _MAX_TILES):
        raise row.error(f"max_tiles must be a whole number from 1 to {_MAX_TILES:,}, but is {limit:g}.")
    return None if limit is None else int(limit)


def _mount(row: Row) -> str:
    text = row.text("mount").lower()
    found = [mount for mount, words in _MOUNT_WORDS.items() if re.search(words, text)]
    return "roof" if "roof" in found else next(iter(found), "")


def _kinds(row: Row) -> tuple[str, ...] | None:
    text = re.sub(r"\b(active|small)[\s_]+", r"\1-", word(row, "kinds").lower())
    kinds = tuple(dict.fromkeys(kind.removesuffix("s") for kind in re.findall(r"[^\s,;|/+\[\]'\"]+", text)))
    if kinds in ((), ("all",), ("any",)):
        return None
    for kind in kinds:
        if kind not in DEVICE_KINDS:
            known = ", ".join(DEVICE_KINDS)
            raise row.error(f"kinds must list some of {known}, but has {kind!r}.{did_you_mean(kind, DEVICE_KINDS)}")
    return kinds
