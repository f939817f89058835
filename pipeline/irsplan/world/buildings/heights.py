"""From a building's tags to its base and its top."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from irsplan.inputs.quantities import FOOT_M
from irsplan.params.world import Buildings
from irsplan.world.buildings.spelling import parse_elevation_m, parse_length_m, parse_levels
from irsplan.world.model import GUESSED
from irsplan.world.shapes import Footprint
from irsplan.world.sources.tags import Tags, affirms, plain_key

MIN_HEIGHT_M = 0.1
MAX_HEIGHT_M = 1000.0
SMALL_HEIGHT_M = 3.0

UNREADABLE = "unreadable or impossible heights and levels, ignored"
INVERTED = "bases at or above their top, ignored"

HEIGHT_KEYS = ("height", "building_height", "est_height")
"""Columns of heights whose name gives no unit."""
LEVELS_KEYS = ("building_levels", "levels", "num_floors")

_ROOF_ELEVATIONS = ("b3_h_dak_70p", "b3_h_70p")  # the Netherlands' 3DBAG, with its ground below
_GROUND_ELEVATION = "b3_h_maaiveld"
_BASEMENT_KEYS = ("building_levels_underground", "num_floors_underground")
_SMALL_KINDS = {"shed", "hut", "kiosk"}
_OPEN_KINDS = {"roof", "carport", "canopy", "bridge", "bridge_structure"}
_ABSENT_KINDS = {"demolished", "destroyed", "razed", "removed", "proposed", "planned"}
_CAR_PARKS = {"parking", "garage", "garages"}

_Parser = Callable[[str], float | None]


class Piece(NamedTuple):
    """An outline or a part, in scene metres, with its tags under their plain keys. Heights count from the ground."""

    osm_id: str
    footprint: Footprint
    tags: Tags
    is_part: bool
    base_m: float
    top_m: float | None  # None where nothing says
    source: str  # of the top
    flaws: Sequence[tuple[str, str]] = ()  # each value that was ignored: the words under which it is counted; the tag
    material: str = ""


def kind_of(tags: Tags) -> str:
    """Return the kind of building, or of part. All tags here are under their plain keys."""
    return tags.get("building" if affirms(tags, "building") else "building_part", "").strip().casefold()


def read_piece(osm_id: str, footprint: Footprint, tags: Tags, rules: Buildings) -> Piece:
    """Take a height over levels, and levels over a base with a roof. Ignore and note what cannot be right."""
    values = _Values(tags, rules)
    base_m = values.base_m()
    top_m, source = values.top_m(base_m)
    if top_m is not None and base_m >= top_m:
        values.flaws.append((INVERTED, f"{base_m:g} m to {top_m:g} m"))
        base_m = 0.0
    heights = round(base_m, 6), top_m and round(top_m, 6), source
    return Piece(osm_id, footprint, tags, not affirms(tags, "building"), *heights, values.flaws)


def fixed_top_m(tags: Tags, rules: Buildings) -> float | None:
    """Return the top of a building whose tags give none, unless its neighbours are to decide."""
    kind = kind_of(tags)
    return 0.0 if kind in _OPEN_KINDS else SMALL_HEIGHT_M if kind in _SMALL_KINDS else rules.default_height_m


def has_no_storeys(tags: Tags) -> bool:
    """Tell whether the tags say that there are no storeys above the ground."""
    return any(parse_levels(tags[key]) == 0 for key in LEVELS_KEYS if key in tags)


def reason_to_leave_out(piece: Piece) -> str | None:
    """Say why a building blocks nothing at street level, or return None if it stands."""
    tags, kind = piece.tags, kind_of(piece.tags)
    if kind in _ABSENT_KINDS:
        return "buildings that are gone or not yet built, left out"
    # A block of flats may have a car park beneath it.
    is_car_park = kind in _CAR_PARKS or (kind == "yes" and (piece.top_m is None or tags.get("amenity") == "parking"))
    buried = (kind, tags.get("location", ""), tags.get("parking", "") if is_car_park else "")
    only_basements = piece.top_m is None and has_no_storeys(tags) and any(affirms(tags, k) for k in _BASEMENT_KEYS)
    if "underground" in map(str.casefold, buried) or affirms(tags, "is_underground") or only_basements:
        return "underground buildings, left out"
    return "canopies and bridges without a base height, left out" if kind in _OPEN_KINDS and not piece.base_m else None


class _Values:
    """Reads tags as metres, and notes those that it cannot."""

    def __init__(self, tags: Tags, rules: Buildings) -> None:
        self.tags, self.rules, self.flaws = tags, rules, list[tuple[str, str]]()
        self.levels_m = self._storeys(rules.levels_column, *LEVELS_KEYS)
        self.column_unit_m = FOOT_M if rules.height_column_unit == "ft" else 1.0
        # Beside a column of the user's own, the usual tags stay in metres.
        self.unit_m = self.column_unit_m if plain_key(rules.height_column or "height") in HEIGHT_KEYS else 1.0

    def base_m(self) -> float:
        if (base_m := self._length("min_height", "building_min_height", "min_height_m", allow_zero=True)) is not None:
            return base_m
        base_m = self._storeys("building_min_level", "min_floor", allow_zero=True) or 0.0
        if self.levels_m is not None and base_m > self.levels_m:
            self.flaws.append((INVERTED, "building:min_level above building:levels"))
            return 0.0
        return base_m

    def top_m(self, base_m: float) -> tuple[float | None, str]:
        column = plain_key(self.rules.height_column or "")
        is_given = bool(self.tags.get(column, "").strip())
        if is_given and (self.rules.ground_column or column in _ROOF_ELEVATIONS):
            height_m = self._above_ground(column)
        elif is_given:
            height_m = self._value(column, partial(parse_length_m, unit_m=self.column_unit_m))
        elif roof := next((key for key in _ROOF_ELEVATIONS if key in self.tags), None):
            height_m = self._above_ground(roof)
        else:
            height_m = self._length("height", "building_height", "height_m", "est_height", "geometry_height")
        if height_m:
            return height_m, "height"
        roof_m = self._length("roof_height", allow_zero=True) or self._storeys("roof_levels", allow_zero=True) or 0.0
        if self.levels_m:
            return min(self.levels_m + roof_m, MAX_HEIGHT_M), "levels"
        if roof_m >= MIN_HEIGHT_M and (base_m or has_no_storeys(self.tags)):
            return min(base_m + roof_m, MAX_HEIGHT_M), "roof"
        return None, GUESSED

    def _above_ground(self, key: str) -> float | None:
        """Return a roof's elevation less the ground's. Both may be below the sea."""
        ground = plain_key(self.rules.ground_column or _GROUND_ELEVATION)
        texts = [self.tags.get(name, "").strip() for name in (key, ground)]
        roof_m, ground_m = (parse_elevation_m(text, unit_m=self.column_unit_m) for text in texts)
        if roof_m is not None and ground_m is not None and MIN_HEIGHT_M <= roof_m - ground_m <= MAX_HEIGHT_M:
            return roof_m - ground_m
        self.flaws.append((UNREADABLE, f"{key}={texts[0][:40]!r} over {ground}={texts[1][:40]!r}"))
        return None

    def _length(self, *keys: str, allow_zero: bool = False) -> float | None:
        for key in filter(self.tags.__contains__, keys):
            parse = partial(parse_length_m, unit_m=1.0 if key.endswith("_m") else self.unit_m)
            if (value := self._value(key, parse, allow_zero)) is not None:
                return value
        return None

    def _storeys(self, *keys: str | None, allow_zero: bool = False) -> float | None:
        for key in dict.fromkeys(map(plain_key, filter(None, keys))):
            if (value := self._value(key, parse_levels, allow_zero, self.rules.level_height_m)) is not None:
                return value
        return None

    def _value(self, key: str, parse: _Parser, allow_zero: bool = False, unit_m: float = 1) -> float | None:
        """Zero is how tables say that they do not know, so it is no flaw."""
        value = parse(text) if (text := self.tags.get(key, "").strip()) else None
        if value is not None and (not value or (0 if allow_zero else MIN_HEIGHT_M) <= value * unit_m <= MAX_HEIGHT_M):
            return value * unit_m if value or allow_zero else None
        self.flaws += [(UNREADABLE, f"{key}={text[:40]!r}")] if text else []
        return None
