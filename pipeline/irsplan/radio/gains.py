"""The gains that planning works on, with each leg kept apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Axes = tuple[str | int, ...]

_STATE = ("site", "height", "orientation")
# The further legs that some kinds of device need. `kinds` defines them.
LEG_AXES: dict[str, Axes] = {
    "feed_sum": ("sector", *_STATE),
    "onward_sum": ("site", "height", "cell"),
    "repeater_feed": ("aim", "sector", "site", "height"),
    "repeater_traced": ("aim", "sector", "site", "height"),
    "repeater_onward": (*_STATE, "cell"),
    "macro_onward": (*_STATE, "cell"),
    "macro_leak": (*_STATE, "cell"),
    # Directions: of a link's best path, to the right of a surface's normal and upwards; of an aim, east, north and up.
    "feed_direction": ("sector", *_STATE, 2),
    "onward_direction": (*_STATE, "cell", 2),
    "repeater_aim": ("aim", "site", "height", 3),
}
DIRECTIONS = ("feed_direction", "onward_direction", "repeater_aim")
GAIN_AXES: dict[str, Axes] = {"direct": ("sector", "cell"), "feed": ("sector", *_STATE), "onward": (*_STATE, "cell")}
GAIN_AXES |= LEG_AXES
# What describes the ends of the links: its axes, and the value that stands for unknown.
END_AXES: dict[str, tuple[Axes, Any]] = {
    "sector_id": (("sector",), ""),
    "sector_offset_db": (("sector",), 0.0),
    "cell_id": (("cell",), ""),
    "cell_row": (("cell",), 0),
    "cell_column": (("cell",), 0),
    "cell_position_m": (("cell", 3), np.nan),
    "cell_latitude": (("cell",), np.nan),
    "cell_longitude": (("cell",), np.nan),
    "cell_weight": (("cell",), 1.0),
    "cell_entry_loss_db": (("cell",), 0.0),
    "site_id": (("site",), ""),
    "site_position_m": (("site", 2), np.nan),
    "site_latitude": (("site",), np.nan),
    "site_longitude": (("site",), np.nan),
    "site_height_m": (("site", "height"), np.nan),
    "site_azimuth_deg": (("site", "orientation"), np.nan),
    "site_on_wall": (("site", "height"), False),
    "site_mount": (("site",), ""),
    "site_room_m": ((*_STATE, 4, 2), np.inf),
    "site_fit_binds": (("site",), False),
}
_AXES = GAIN_AXES | {name: axes for name, (axes, _) in END_AXES.items()} | {"exists": _STATE}


@dataclass(frozen=True, eq=False)
class Gains:
    """Linear gains, 0 for no link. They include the sectors' antennas and the losses, and no power, price or channel.

    A *state* is a site at one height and orientation. *In front* means in the half-space that the state faces.
    `END_AXES` gives the shapes of the arrays that describe the ends, and what stands in them for unknown.
    """

    direct: Floats  # [sector, cell]: the sum over the paths
    feed: Floats  # [sector, site, height, orientation]: of the paths that arrive in front, by a surface's law
    onward: Floats  # [site, height, orientation, cell]: the same of those that leave in front
    legs: Mapping[str, NDArray[Any]]  # of `LEG_AXES`
    exists: NDArray[np.bool_]  # [site, height, orientation]: false where a site has fewer states than the others
    has_feed: bool  # Tables of β and κ alone have none: then `feed` is 1, and `onward` is κ.
    sector_id: NDArray[np.str_]
    sector_offset_db: Floats  # from calibration, and in the gains already
    cell_id: NDArray[np.str_]
    cell_row: NDArray[np.int64]
    cell_column: NDArray[np.int64]
    cell_position_m: Floats
    cell_latitude: Floats
    cell_longitude: Floats
    cell_weight: Floats  # 0 or more; coverage is the share of their sum
    cell_entry_loss_db: Floats  # through the wall; in none of the gains
    site_id: NDArray[np.str_]
    site_position_m: Floats
    site_latitude: Floats
    site_longitude: Floats
    site_height_m: Floats
    site_azimuth_deg: Floats
    site_on_wall: NDArray[np.bool_]
    site_mount: NDArray[np.str_]  # wall, pole, roof or mast
    site_room_m: Floats  # as `layout.fit` measures it
    site_fit_binds: NDArray[np.bool_]  # whether its room and the near-field cap limit a device

    @classmethod
    def of(cls, direct: Floats, feed: Floats | None, onward: Floats, **known: Any) -> "Gains":
        """Return the gains of some legs, with any further legs and whatever is `known` of the ends."""
        sizes = dict(zip(GAIN_AXES["onward"], onward.shape, strict=True)) | {"sector": len(direct)}
        ends = {
            name: known[name] if name in known else np.full([sizes.get(axis, axis) for axis in axes], unknown)
            for name, (axes, unknown) in END_AXES.items()
        }
        exists = np.ones(onward.shape[:3], np.bool_)
        if "site_height_m" in known:
            exists &= ~np.isnan(known["site_height_m"])[:, :, None]
        if "site_azimuth_deg" in known:
            exists &= ~np.isnan(known["site_azimuth_deg"])[:, None]
        legs = {name: known[name] for name in LEG_AXES if name in known}
        fed = np.ones((1, *exists.shape)) if feed is None else feed
        return cls(direct, fed, onward, legs, exists | onward.any(axis=3), feed is not None, **ends)

    @classmethod
    def direct_only(cls, direct: Floats, **known: Any) -> "Gains":
        """Return the gains of a layout without sites."""
        return cls.of(direct, np.zeros((len(direct), 0, 1, 1)), np.zeros((0, 1, 1, direct.shape[1])), **known)

    @property
    def beta(self) -> Floats:
        """[cell]: the paper's β, from the best sector."""
        return self.direct.max(axis=0)

    @property
    def kappa(self) -> Floats:
        """[site, height, orientation, cell]: the paper's κ, by way of one element, from the best donor."""
        return self.feed.max(axis=0)[..., None] * self.onward

    @property
    def cells(self) -> int:
        """How many there are."""
        return len(self.cell_id)

    @property
    def sites(self) -> int:
        """How many there are."""
        return len(self.site_id)

    def part(self, **kept: NDArray[np.bool_]) -> "Gains":
        """Return the gains of some cells or sites, which are given as masks named `cell` and `site`."""
        arrays = self._arrays()
        for name in arrays:
            for axis, kind in enumerate(_AXES[name]):
                if kind in kept:
                    arrays[name] = np.compress(kept[str(kind)], arrays[name], axis=axis)
        return self._with(arrays)

    def scaled(self, direct: Floats, feed: Floats, onward: Floats) -> "Gains":
        """Multiply the legs by factors: [sector, cell], [sector, site, height] and [site, height, cell]."""
        arrays = {}
        for name, values in self._arrays(GAIN_AXES).items():
            if name in DIRECTIONS:
                continue
            axes = GAIN_AXES[name]
            factor = direct if "site" not in axes else onward if "cell" in axes else feed
            arrays[name] = values * factor[tuple(None if axis in ("aim", "orientation") else np.s_[:] for axis in axes)]
        return self._with(arrays)

    def with_legs_of(self, other: "Gains") -> "Gains":
        """Return these ends with the gains of the same ends elsewhere, as in a drawn city."""
        return self._with(other._arrays(GAIN_AXES))

    @staticmethod
    def end_to_end(cities: Sequence["Gains"]) -> "Gains":
        """Return gains whose cells are those of each city in turn. A feed is the mean over the cities."""
        arrays, each = {}, [city._arrays() for city in cities]
        for name in each[0]:
            if "cell" in _AXES[name]:
                arrays[name] = np.concatenate([city[name] for city in each], axis=_AXES[name].index("cell"))
            elif name in GAIN_AXES:
                arrays[name] = np.mean([city[name] for city in each], axis=0)
        return cities[0]._with(arrays)

    def _arrays(self, names: Mapping[str, Axes] = _AXES) -> dict[str, NDArray[Any]]:
        return {name: values for name, values in {**vars(self), **self.legs}.items() if name in names}

    def _with(self, arrays: Mapping[str, Any]) -> "Gains":
        legs = {name: arrays.get(name, values) for name, values in self.legs.items()}
        return replace(self, legs=legs, **{name: values for name, values in arrays.items() if name not in LEG_AXES})
