"""Gain tables as users hold them: β and κ with whatever else is known, in Python, in .npz and in MATLAB's .mat."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.arguments import checked
from irsplan.errors import InputError
from irsplan.files import read_arrays
from irsplan.radio.gains import DIRECTIONS, END_AXES, GAIN_AXES, LEG_AXES, Axes, Floats, Gains

_LEG_AXES = LEG_AXES | {"sector_gain": GAIN_AXES["direct"], "feed_mean": GAIN_AXES["feed"]}
OTHER_AXES: dict[str, tuple[Axes, type]] = {
    **{name: (axes, np.array(unknown).dtype.type) for name, (axes, unknown) in END_AXES.items()},
    **{name: (axes, np.float64) for name, axes in (_LEG_AXES | {"reach_db": (2,)}).items()},
    **{name: (LEG_AXES[name], np.float32) for name in DIRECTIONS if name.endswith("direction")},
}


@dataclass(frozen=True)
class GainTable:
    """The arrays of gains.npz. One with only β and κ is the paper's case: one sector, and passive surfaces."""

    beta: Floats
    kappa: Floats
    cell_row: NDArray[np.int64] | None = None
    cell_column: NDArray[np.int64] | None = None
    cell_position_m: Floats | None = None
    cell_latitude: Floats | None = None
    cell_longitude: Floats | None = None
    site_id: NDArray[np.str_] | None = None
    site_position_m: Floats | None = None
    site_latitude: Floats | None = None
    site_longitude: Floats | None = None
    site_height_m: Floats | None = None
    site_azimuth_deg: Floats | None = None
    site_on_wall: NDArray[np.bool_] | None = None
    cell_id: NDArray[np.str_] | None = None
    cell_weight: Floats | None = None
    cell_entry_loss_db: Floats | None = None
    sector_id: NDArray[np.str_] | None = None
    sector_gain: Floats | None = None
    feed_mean: Floats | None = None
    feed_sum: Floats | None = None
    repeater_feed: Floats | None = None
    repeater_onward: Floats | None = None
    onward_sum: Floats | None = None
    site_mount: NDArray[np.str_] | None = None
    site_room_m: Floats | None = None
    site_fit_binds: NDArray[np.bool_] | None = None
    reach_db: Floats | None = None
    sector_offset_db: Floats | None = None
    repeater_traced: Floats | None = None
    repeater_aim: Floats | None = None
    macro_onward: Floats | None = None
    macro_leak: Floats | None = None
    feed_direction: NDArray[np.float32] | None = None
    onward_direction: NDArray[np.float32] | None = None

    @classmethod
    def of(cls, gains: Gains, **more: Any) -> "GainTable":
        """Return a copy of the gains of a layout, with `more` arrays."""
        ends = {name: getattr(gains, name) for name in END_AXES}
        if np.isnan(gains.cell_latitude).all():
            ends = {name: values for name, values in ends.items() if not name.endswith(("latitude", "longitude"))}
        arrays = {"sector_gain": gains.direct, "feed_mean": gains.feed, **gains.legs, **ends, **more}
        return cls(
            gains.beta, gains.kappa, **{name: np.array(each) for name, each in arrays.items() if each is not None}
        )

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
    sizes["aim"] = max(
        np.size(arrays.get("repeater_feed", 0)) // max(sizes["sector"] * math.prod(kappa.shape[:2]), 1), 1
    )
    others = {name: _coordinate(path, name, arrays[name], sizes) for name in OTHER_AXES if name in arrays}
    for name in others.keys() & {*_LEG_AXES, "cell_weight", "cell_entry_loss_db"}:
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
        name: values.toarray() if sparse.issparse(values) else values
        for name, values in content.items()
        if not name.startswith("__")
    }
    if "kappa" in arrays and "beta" in arrays and arrays["beta"].size == 1:  # MATLAB drops trailing axes of length 1
        arrays["kappa"] = arrays["kappa"].reshape((*arrays["kappa"].shape, 1, 1)[: max(4, arrays["kappa"].ndim)])
    for key, (_, kind) in OTHER_AXES.items():
        if kind is np.str_ and key in arrays:  # a cell array of strings, or a padded matrix of characters
            arrays[key] = np.array(["".join(map(str, np.ravel(name))).strip() for name in arrays[key].flat])
    return arrays


def _linear_gains(path: Path | str, arrays: Mapping[str, NDArray[Any]], name: str) -> NDArray[np.float64]:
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
    axes, dtype = OTHER_AXES[name]
    shape = tuple(sizes[axis] if isinstance(axis, str) else axis for axis in axes)
    fits = np.squeeze(values).shape == tuple(length for length in shape if length != 1) or values.size == 0 in shape
    if not fits or (dtype is not np.str_ and values.dtype.kind not in "fiub"):
        raise InputError(
            f"{path}: `{name}` has shape {values.shape} and type {values.dtype}, and `kappa` calls for {shape} of "
            f"{np.dtype(dtype).name}. Correct it or leave it out; only `beta` and `kappa` are needed."
        )
    return values.reshape(shape).astype(dtype)
