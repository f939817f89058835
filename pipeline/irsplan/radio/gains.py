"""The gains that planning works on, with each leg apart; and the tables of β and κ that users hold and save."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, make_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from irsplan.arguments import checked
from irsplan.arrays import Flags, Floats, Longs
from irsplan.errors import InputError
from irsplan.files import read_arrays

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


@dataclass(frozen=True, eq=False)
class Gains:
    """Linear gains, 0 for no link. They include the sectors' antennas and the losses, and no power, price or channel.

    A *state* is a site at one height and orientation. *In front* means in the half-space that the state faces.
    An array that describes the ends of the links is annotated with its axes, and the value that stands for unknown.
    """

    direct: Floats  # [sector, cell]: the sum over the paths
    feed: Floats  # [sector, site, height, orientation]: of the paths that arrive in front, by a surface's law
    onward: Floats  # [site, height, orientation, cell]: the same of those that leave in front
    legs: Mapping[str, NDArray[Any]]  # of `LEG_AXES`
    exists: Flags  # [site, height, orientation]: false where a site has fewer states than the others
    has_feed: bool  # Tables of β and κ alone have none: then `feed` is 1, and `onward` is κ.
    sector_id: Annotated[NDArray[np.str_], ("sector",), ""]
    sector_offset_db: Annotated[Floats, ("sector",), 0.0]  # from calibration, and in the gains already
    cell_id: Annotated[NDArray[np.str_], ("cell",), ""]
    cell_row: Annotated[Longs, ("cell",), 0]
    cell_column: Annotated[Longs, ("cell",), 0]
    cell_position_m: Annotated[Floats, ("cell", 3), np.nan]
    cell_latitude: Annotated[Floats, ("cell",), np.nan]
    cell_longitude: Annotated[Floats, ("cell",), np.nan]
    cell_weight: Annotated[Floats, ("cell",), 1.0]  # 0 or more; coverage is the share of their sum
    cell_entry_loss_db: Annotated[Floats, ("cell",), 0.0]  # through the wall; in none of the gains
    site_id: Annotated[NDArray[np.str_], ("site",), ""]
    site_position_m: Annotated[Floats, ("site", 2), np.nan]
    site_latitude: Annotated[Floats, ("site",), np.nan]
    site_longitude: Annotated[Floats, ("site",), np.nan]
    site_height_m: Annotated[Floats, ("site", "height"), np.nan]
    site_azimuth_deg: Annotated[Floats, ("site", "orientation"), np.nan]
    site_on_wall: Annotated[Flags, ("site", "height"), False]
    site_mount: Annotated[NDArray[np.str_], ("site",), ""]  # wall, pole, roof or mast
    site_room_m: Annotated[Floats, (*_STATE, 4, 2), np.inf]  # as `layout.mounts` measures it
    site_fit_binds: Annotated[Flags, ("site",), False]  # whether its room and the near-field cap limit it

    @classmethod
    def of(cls, direct: Floats, feed: Floats | None, onward: Floats, **known: Any) -> "Gains":
        """Return the gains of some legs, with any further legs and whatever is `known` of the ends."""
        sizes = dict(zip(GAIN_AXES["onward"], onward.shape, strict=True)) | {"sector": len(direct)}
        ends = {
            name: known[name] if name in known else np.full([sizes.get(axis, axis) for axis in axes], unknown)
            for name, (axes, unknown) in _ENDS.items()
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

    def part(self, **kept: Flags) -> "Gains":
        """Return the gains of some cells or sites, which are given as masks named `cell` and `site`."""
        arrays = self._arrays(_AXES)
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
        arrays, each = {}, [city._arrays(_AXES) for city in cities]
        for name in each[0]:
            if "cell" in _AXES[name]:
                arrays[name] = np.concatenate([city[name] for city in each], axis=_AXES[name].index("cell"))
            elif name in GAIN_AXES:
                arrays[name] = np.mean([city[name] for city in each], axis=0)
        return cities[0]._with(arrays)

    def _arrays(self, names: Mapping[str, Axes]) -> dict[str, NDArray[Any]]:
        return {name: values for name, values in {**vars(self), **self.legs}.items() if name in names}

    def _with(self, arrays: Mapping[str, Any]) -> "Gains":
        legs = {name: arrays.get(name, values) for name, values in self.legs.items()}
        return replace(self, legs=legs, **{name: values for name, values in arrays.items() if name not in LEG_AXES})


_ENDS = {name: get_args(kind)[1:] for name, kind in Gains.__annotations__.items() if get_origin(kind) is Annotated}
_AXES = GAIN_AXES | {name: axes for name, (axes, _) in _ENDS.items()} | {"exists": _STATE}
_TABLE_LEGS = LEG_AXES | {"sector_gain": GAIN_AXES["direct"], "feed_mean": GAIN_AXES["feed"]}
# The axes and the type of each array that a table may hold beside β and κ.
_OPTIONAL: dict[str, tuple[Axes, Any]] = {
    **{name: (axes, np.array(unknown).dtype.type) for name, (axes, unknown) in _ENDS.items()},
    **{name: (axes, np.float32 if name.endswith("direction") else np.float64) for name, axes in _TABLE_LEGS.items()},
    "reach_db": ((2,), np.float64),
}
_Arrays: Any = make_dataclass(
    "_Arrays",
    [("beta", Floats), ("kappa", Floats), *((name, NDArray[np.generic] | None, None) for name in _OPTIONAL)],
    frozen=True,
)


@dataclass(frozen=True)
class GainTable(_Arrays):
    """The arrays of gains.npz, None where they are not known.

    One with only β and κ is the paper's case: one sector, and passive surfaces.
    """

    @classmethod
    def of(cls, gains: Gains, **more: Any) -> "GainTable":
        """Return a copy of the gains of a layout, with `more` arrays."""
        ends = {name: getattr(gains, name) for name in _ENDS}
        if np.isnan(gains.cell_latitude).all():
            ends = {name: values for name, values in ends.items() if not name.endswith(("latitude", "longitude"))}
        arrays = {"sector_gain": gains.direct, "feed_mean": gains.feed, **gains.legs, **ends, **more}
        copies = {name: np.array(each) for name, each in arrays.items() if each is not None}
        return cls(gains.beta, gains.kappa, **copies)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return those that are set, by name."""
        return {name: np.asarray(values) for name, values in vars(self).items() if values is not None}

    def split(self) -> Gains:
        """Return the gains with their legs apart, as far as the table tells them."""
        known, direct = self.arrays(), self.beta[None] if self.sector_gain is None else self.sector_gain
        if self.feed_mean is None:
            return Gains.of(direct, None, self.kappa, **known)
        best = self.feed_mean.max(axis=0)[..., None]
        return Gains.of(direct, self.feed_mean, self.kappa / np.where(best > 0, best, 1), **known)


@checked
def read_gains(path: Path | str) -> GainTable:
    """Read `beta[cell]`, `kappa[site, height, orientation, cell]` and any of `GainTable`'s other arrays."""
    path = Path(path)
    return checked_gains(path, _read_matlab(path) if path.suffix.lower() == ".mat" else read_arrays(path))


def checked_gains(path: Path | str, arrays: Mapping[str, NDArray[Any]]) -> GainTable:
    """Make a table of named arrays, refusing any that is wrong. `path` names their source in messages."""
    beta, kappa = (_linear_gains(path, arrays, name) for name in ("beta", "kappa"))
    if beta.size == 0 or beta.size != max(beta.shape, default=1):
        raise InputError(f"{path}: `beta` has shape {beta.shape}. Save it as a vector, with one gain per cell.")
    beta = beta.reshape(-1)
    if kappa.ndim != 4 or kappa.shape[3] != beta.size or 0 in kappa.shape[1:]:
        raise InputError(
            f"{path}: `kappa` has shape {kappa.shape}, and `beta` has {beta.size} cells. Save `kappa` as "
            f"[site, height, orientation, cell], with {beta.size} last and length 1 where there is no choice."
        )
    sizes = dict(zip(("site", "height", "orientation", "cell"), kappa.shape, strict=True))
    sizes["sector"] = max(np.size(arrays["sector_gain"]) // beta.size, 1) if "sector_gain" in arrays else 1
    aims = np.size(arrays.get("repeater_feed", 0)) // max(sizes["sector"] * math.prod(kappa.shape[:2]), 1)
    sizes["aim"] = max(aims, 1)
    others = {name: _coordinate(path, name, arrays[name], sizes) for name in _OPTIONAL if name in arrays}
    for name in others.keys() & {*_TABLE_LEGS, "cell_weight", "cell_entry_loss_db"}:
        if not (np.isfinite(others[name]) & (others[name] >= (-1 if name in DIRECTIONS else 0))).all():
            raise InputError(f"{path}: `{name}` has negative or non-finite entries. Correct it or leave it out.")
    if sizes["sector"] > 1 and (missing := [name for name in ("sector_id", "feed_mean") if name not in others]):
        raise InputError(f"{path} has several sectors in `sector_gain`, and so also needs {', '.join(missing)}.")
    return GainTable(beta, kappa, **others)


def _read_matlab(path: Path) -> dict[str, NDArray[Any]]:
    from scipy import io, sparse

    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        content = io.loadmat(path)
    except NotImplementedError as error:
        raise InputError(f"{path} is a MATLAB v7.3 file. Save it again with save(..., '-v7').") from error
    except Exception as error:  # SciPy's reader raises many kinds on a damaged file
        raise InputError(f"{path} is not a whole MATLAB file ({error}). Save it with save(..., '-v7').") from error
    arrays = {
        name: each.toarray() if sparse.issparse(each) else each for name, each in content.items() if name[0] != "_"
    }
    if "kappa" in arrays and "beta" in arrays and arrays["beta"].size == 1:  # MATLAB drops trailing axes of length 1
        arrays["kappa"] = arrays["kappa"].reshape((*arrays["kappa"].shape, 1, 1)[: max(4, arrays["kappa"].ndim)])
    for key, (_, kind) in _OPTIONAL.items():
        if kind is np.str_ and key in arrays:  # a cell array of strings, or a padded matrix of characters
            arrays[key] = np.array(["".join(map(str, np.ravel(name))).strip() for name in arrays[key].flat])
    return arrays


def _linear_gains(path: Path | str, arrays: Mapping[str, NDArray[Any]], name: str) -> Floats:
    if name not in arrays:
        found = ", ".join(f"`{key}`" for key in arrays) or "nothing"
        raise InputError(f"{path} has no array `{name}`; it holds {found}. Save the gains as `beta` and `kappa`.")
    values = np.asarray(arrays[name])
    if values.dtype.kind == "c":
        raise InputError(f"{path}: `{name}` is complex. Save power gains, which are squared magnitudes.")
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: `{name}` does not hold numbers. Save it as an array of linear power gains.")
    gains = np.ascontiguousarray(values, dtype=np.float64)
    negative = gains < 0
    if negative.sum() > (gains > 0).sum() and gains[negative].min() < -1:
        raise InputError(f"{path}: `{name}` is mostly negative, so it looks like dB. Save 10**({name} / 10) instead.")
    for wrong, what, remedy in (
        (np.isnan(gains), "NaN", "Write 0 where there is no link."),
        (np.isinf(gains), "infinite", "Save linear gains, not dB, with 0 where there is no link."),
        (negative, "negative", "Save linear gains, not dB, with 0 where there is no link."),
        (gains > 1, "above 1", f"No link gains power; if these are losses in dB, save 10**(-{name} / 10) instead."),
    ):
        if wrong.any():
            first = [int(index) for index in np.unravel_index(wrong.argmax(), gains.shape)]
            raise InputError(
                f"{path}: `{name}` is {what} in {wrong.sum()} of its {gains.size} entries, first at {first}. {remedy}"
            )
    return gains


def _coordinate(path: Path | str, name: str, values: NDArray[Any], sizes: Mapping[str, int]) -> NDArray[Any]:
    axes, dtype = _OPTIONAL[name]
    shape = tuple(sizes[axis] if isinstance(axis, str) else axis for axis in axes)
    fits = np.squeeze(values).shape == tuple(length for length in shape if length != 1) or values.size == 0 in shape
    if not fits or (dtype is not np.str_ and values.dtype.kind not in "fiub"):
        raise InputError(
            f"{path}: `{name}` has shape {values.shape} and type {values.dtype}, and `kappa` calls for {shape} of "
            f"{np.dtype(dtype).name}. Correct it or leave it out; only `beta` and `kappa` are needed."
        )
    return values.reshape(shape).astype(dtype)
