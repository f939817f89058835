"""The user's own list of sites."""

import functools
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from irsplan.inputs.account import TableAccount, some
from irsplan.inputs.places import read_places
from irsplan.inputs.tables import Row, one_currency, without_collection
from irsplan.inputs.text import locate
from irsplan.layout.model import Point
from irsplan.layout.rules import MAX_SITES
from irsplan.params.layout import DEVICE_KINDS, MAX_AZIMUTHS, MAX_COST, MAX_HEIGHT_M, MAX_HEIGHTS, MOUNTS
from irsplan.params.schema import Params
from irsplan.params.validation import did_you_mean

COLUMNS = {
    "id": ("site_id",),
    "name": ("site", "site_name"),
    "heights_m": ("heights", "height", "height_m"),
    "azimuths_deg": ("azimuths", "azimuth", "azimuth_deg", "bearing"),
    "site_cost": ("cost", "price"),
    "yearly_cost": ("annual_cost", "yearly_rent", "annual_rent"),
    "max_tiles": ("tile_limit", "tiles"),
    "mount": ("mount_type", "mounting"),
    "kinds": ("allowed_kinds", "allowed_devices"),
}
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
    yearly_cost: float | None = None


@dataclass(frozen=True, eq=False)
class SiteList:
    """The rows of the list."""

    sites: tuple[ListedSite, ...] = ()
    remarks: tuple[str, ...] = ()  # on columns and words that have no effect, though they may have been meant to
    account: TableAccount | None = None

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
    places = read_places(path, area, COLUMNS, max_rows=MAX_SITES, what="sites", section=params.sites)
    ids = dict(zip((row.place for row in places.rows), replace(places, faults={}).ids("site"), strict=True))
    places = places.within(area)
    places.ids("site")
    none: tuple[float, ...] = ()
    mounts = places.values("mount", _mount, "")
    sites = tuple(
        map(
            ListedSite,
            [ids[row.place] for row in places.rows],
            [(x, y) for x, y in places.position_m.tolist()],
            [own or heights_m for own in places.values("heights_m", _heights, none)],
            places.values("azimuths_deg", _azimuths, none),
            places.values("site_cost", lambda row: row.number("site_cost", 0, MAX_COST), None),
            places.values("max_tiles", _tile_limit, None),
            mounts,
            places.values("kinds", _kinds, None),
            [row.place for row in places.rows],
            places.values("yearly_cost", lambda row: row.number("yearly_cost", 0, MAX_COST), None),
        )
    )
    places.refuse_faults()
    one_currency(params.catalogue.currency, places.currencies("site_cost", "yearly_cost"))
    account, shown = (
        places.account,
        ("heights", "azimuths_deg", "site_cost", "yearly_cost", "max_tiles", "mount", "kinds"),
    )
    account.stood_in("heights_m", heights_m, sum(not row.word("heights_m") for row in places.rows))
    account.show(
        {"id": one.site_id, "x_m": one.position[0], "y_m": one.position[1]} | {key: getattr(one, key) for key in shown}
        for one in sites
    )
    if unknown := {text: None for text, mount in zip(places.texts("mount"), mounts, strict=True) if text and not mount}:
        account.remarks.append(
            f"Mounts in {path.name} that are none of {', '.join(MOUNTS)}, and are not used: {some(unknown)}."
        )
    return SiteList(sites, tuple(places.remarks()), account)


def _heights(row: Row) -> tuple[float, ...]:
    heights = row.numbers("heights_m", 0.1, MAX_HEIGHT_M)
    if len(heights) > MAX_HEIGHTS:
        raise row.error(f"a site can have {MAX_HEIGHTS} heights at most. List fewer.")
    return heights


def _azimuths(row: Row) -> tuple[float, ...]:
    azimuths = row.numbers("azimuths_deg", -360, 360)
    if len(azimuths) > MAX_AZIMUTHS:
        raise row.error(f"a site can have {MAX_AZIMUTHS} azimuths at most. List fewer.")
    return tuple(dict.fromkeys(azimuth % 360 for azimuth in azimuths))


def _tile_limit(row: Row) -> int | None:
    limit = row.number("max_tiles", 1, _MAX_TILES, whole=True)
    return None if limit is None else int(limit)


def _mount(row: Row) -> str:
    text = row.text("mount").lower()
    found = [mount for mount, words in _MOUNT_WORDS.items() if re.search(words, text)]
    return "roof" if "roof" in found else next(iter(found), "")


def _kinds(row: Row) -> tuple[str, ...] | None:
    text = re.sub(r"\b(active|small)[\s_]+", r"\1-", row.word("kinds").lower())
    kinds = tuple(dict.fromkeys(kind.removesuffix("s") for kind in re.findall(r"[^\s,;|/+\[\]'\"]+", text)))
    if kinds in ((), ("all",), ("any",)):
        return None
    for kind in kinds:
        if kind not in DEVICE_KINDS:
            known = ", ".join(DEVICE_KINDS)
            raise row.error(f"kinds must list some of {known}, but has {kind!r}.{did_you_mean(kind, DEVICE_KINDS)}")
    return kinds
