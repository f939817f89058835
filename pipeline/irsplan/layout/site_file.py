"""The user's own list of sites."""

import functools
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from irsplan.errors import InputError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import read_places
from irsplan.inputs.tables import HEIGHT, Column, Row
from irsplan.inputs.text import locate
from irsplan.layout.model import Point
from irsplan.layout.rules import MAX_SITES
from irsplan.params.layout import DEVICE_KINDS, MAX_AZIMUTHS, MAX_COST, MAX_HEIGHTS, MOUNTS
from irsplan.params.schema import Params
from irsplan.params.validation import did_you_mean
from irsplan.words import some

COLUMNS = {
    "id": Column("site_id"),
    "name": Column("site site_name"),
    "heights_m": HEIGHT._replace(spellings="heights height height_m", most=MAX_HEIGHTS),
    "azimuths_deg": Column("azimuths azimuth azimuth_deg bearing", (-360, 360), most=MAX_AZIMUTHS),
    "site_cost": Column("cost price", (0, MAX_COST)),
    "yearly_cost": Column("annual_cost yearly_rent annual_rent", (0, MAX_COST)),
    "max_tiles": Column("tile_limit tiles", (1, 1000), whole=True),
    "mount": Column("mount_type mounting", parse=lambda row: _mount(row.text("mount").lower())),
    "kinds": Column("allowed_kinds allowed_devices", parse=lambda row: _kinds(row)),
}
_TERMS = {"site_cost", "yearly_cost", "max_tiles", "mount", "kinds"}
_MOUNT_WORDS = {  # The first that fits decides.
    "roof": r"roof",
    "mast": r"\bnew\b|^mast$",
    "pole": r"pole|lamp|post|light|existing",
    "wall": r"wall|fa[cç]ade",
}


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
    account: TableAccount = field(default_factory=TableAccount)

    @functools.cached_property
    def azimuths(self) -> dict[str, tuple[float, ...]]:
        """What the gain tables depend on: the azimuths of the sites that have their own."""
        return {site.site_id: site.azimuths_deg for site in self.sites if site.azimuths_deg}

    @functools.cached_property
    def most_tiles(self) -> int:
        """The highest tile limit that a site has of its own, or 0."""
        return max((site.max_tiles or 0 for site in self.sites), default=0)


def read_site_list(root: Path, params: Params) -> SiteList:
    """Read `sites.file`, reporting every faulty row. It is empty under other rules."""
    if "file" not in params.sites.rules or params.sites.file is None:
        return SiteList()
    path, area, heights_m = locate(root, params.sites.file), params.area, tuple(map(float, params.sites.heights_m))
    places = read_places(path, area, COLUMNS, params.sites, what="sites")
    ids = dict(zip((row.place for row in places.rows), replace(places, faults={}).ids("site"), strict=True))
    if (count := len((places := places.within(area)).rows)) > MAX_SITES:
        raise InputError(f"{path} lists {count:,} sites in the area, and the limit is {MAX_SITES:,}. Keep fewer.")
    places.ids("site")  # Only those in the area need to differ.
    records, sites = places.records(heights_m=heights_m), []
    places.refuse_faults()
    places.currency(params.catalogue.currency, "site_cost", "yearly_cost")
    for row, cells in zip(places.rows, records, strict=True):
        azimuths_deg = tuple(dict.fromkeys(azimuth % 360 for azimuth in cells.get("azimuths_deg", ())))
        stance = (cells["x_m"], cells["y_m"]), cells["heights_m"], azimuths_deg
        terms = {key: cells[key] for key in _TERMS & cells.keys()}
        sites.append(ListedSite(ids[row.place], *stance, place=row.place, **terms))
    if unknown := [text for text in dict.fromkeys(places.texts("mount")) if text and not _mount(text.lower())]:
        said = f"Mounts in {path.name} that are none of {', '.join(MOUNTS)}, and are not used: {some(unknown)}."
        places.account.remarks.append(said)
    return SiteList(tuple(sites), places.account)


def _mount(text: str) -> str:
    return next((mount for mount, words in _MOUNT_WORDS.items() if re.search(words, text)), "")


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
