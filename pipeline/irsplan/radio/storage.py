"""Gain tables on disk: our own .npz, and anyone's .npz or MATLAB .mat, checked before use."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.arguments import checked
from irsplan.errors import InputError
from irsplan.files import read_arrays, write_arrays
from irsplan.radio.table import GainTable

_STATE = ("site", "height", "orientation")
_LEG_AXES = {
    "sector_gain": ("sector", "cell"),
    "feed_mean": ("sector", *_STATE),
    "feed_sum": ("sector", *_STATE),
    "onward_sum": ("site", "height", "cell"),
    "repeater_feed": ("sector", "sector", "site", "height"),
    "repeater_onward": (*_STATE, "cell"),
    "area_direct": ("sector", "area cell"),
}
OTHER_AXES: dict[str, tuple[tuple[str | int, ...], type]] = {
    "cell_row": (("cell",), np.int64),
    "cell_column": (("cell",), np.int64),
    "cell_position_m": (("cell", 3), np.float64),
    "cell_latitude": (("cell",), np.float64),
    "cell_longitude": (("cell",), np.float64),
    "site_id": (("site",), np.str_),
    "site_position_m": (("site", 2), np.float64),
    "site_latitude": (("site",), np.float64),
    "site_longitude": (("site",), np.float64),
    "site_height_m": (("site", "height"), np.float64),
    "site_azimuth_deg": (("site", "orientation"), np.float64),
    "site_on_wall": (("site", "height"), np.bool_),
    "cell_id": (("cell",), np.str_),
    "cell_weight": (("cell",), np.float64),
    "cell_entry_loss_db": (("cell",), np.float64),
    "sector_id": (("sector",), np.str_),
    "site_mount": (("site",), np.str_),
    "site_room_m": ((*_STATE, 4, 2), np.float64),
    "site_fit_binds": (("site",), np.bool_),
    "reach_db": ((2,), np.float64),
    **{name: (axes, np.float64) for name, axes in _LEG_AXES.items()},
}


def write_gains(path: Path, table: GainTable) -> None:
    """Write the table and whichever optional arrays it has."""
    arrays = {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}
    write_arrays(path, {name: values for name, values in arrays.items() if values is not None})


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
    sizes["area cell"] = np.size(arrays["area_direct"]) // sizes["sector"] if "area_direct" in arrays else 0
    others = {name: _coordinate(path, name, arrays[name], sizes) for name in OTHER_AXES if name in arrays}
    for name in others.keys() & {*_LEG_AXES, "cell_weight", "cell_entry_loss_db"}:
        if not (np.isfinite(others[name]) & (others[name] >= 0)).all():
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
