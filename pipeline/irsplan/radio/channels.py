"""Paths as channel impulse responses, in the shapes that Sionna's PHY package takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.arrays import Floats
from irsplan.errors import ParameterError
from irsplan.files import replacing, write_arrays
from irsplan.radio.links import link_numbers
from irsplan.tracing.paths import PathTable

FORMATS = (".mat", ".npz")
_MOST_ENTRIES = 30_000_000  # at 56 bytes each


@dataclass(frozen=True)
class Channel:
    """The paths of some links, strongest first. Links with fewer paths are padded: `a` with 0, `tau` with −1.

    `a` is the baseband gain, with the carrier's phase exp(−j 2π f τ) in it. Zenith angles θ count from +z, and azimuths
    φ from +x towards +y, in radians. Both directions point away from their end of the link.
    """

    a: NDArray[np.complex128]  # [batch = 1, rx, rx antenna = 1, tx, tx antenna = 1, path, time step = 1]
    tau: Floats  # [batch = 1, rx, tx, path], in seconds
    theta_t: Floats  # like `tau`
    phi_t: Floats
    theta_r: Floats
    phi_r: Floats
    tx_m: Floats  # [tx, 3]
    rx_m: Floats  # [rx, 3]
    tx_id: NDArray[np.str_]  # [tx]
    rx_id: NDArray[np.str_]  # [rx]

    @classmethod
    def of(cls, paths: PathTable) -> "Channel":
        """Lay out a path table."""
        if not isinstance(paths, PathTable):
            raise ParameterError(f"Channel.of takes a PathTable, not {type(paths).__name__}. See `trace_paths`.")
        paths = paths.take(np.lexsort((-paths.power, paths.receiver, paths.source)))
        link = link_numbers(paths)
        rank = np.arange(len(paths)) - np.searchsorted(link, link)
        shape = 1, len(paths.receivers_m), len(paths.sources_m), int(rank.max(initial=0)) + 1
        if np.prod(shape) > _MOST_ENTRIES:
            raise ParameterError(
                f"{shape[1] * shape[2]:,} links of up to {shape[3]:,} paths make more than {_MOST_ENTRIES:,} entries. "
                "Prune at fewer dB, or take fewer points."
            )

        def padded(values: NDArray[Any], filler: float = 0) -> NDArray[Any]:
            dense = np.full(shape, filler, values.dtype)
            dense[0, paths.receiver, paths.source, rank] = values
            return dense

        return cls(
            a=padded(paths.gain)[:, :, None, :, None, :, None],
            tau=padded(paths.length_m / speed_of_light, -1),
            theta_t=padded(np.arccos(np.clip(paths.departure[:, 2], -1, 1))),
            phi_t=padded(np.arctan2(paths.departure[:, 1], paths.departure[:, 0])),
            theta_r=padded(np.arccos(np.clip(paths.arrival[:, 2], -1, 1))),
            phi_r=padded(np.arctan2(paths.arrival[:, 1], paths.arrival[:, 0])),
            tx_m=paths.sources_m,
            rx_m=paths.receivers_m,
            tx_id=np.arange(shape[2]).astype(np.str_) if paths.source_id is None else paths.source_id,
            rx_id=np.arange(shape[1]).astype(np.str_) if paths.receiver_id is None else paths.receiver_id,
        )


@dataclass(frozen=True)
class Channels:
    """The direct link of a plan's cells, and both legs of each of its devices."""

    direct: Channel  # from the sectors to the cells
    feed: Channel  # from the sectors to the devices, in the plan's order
    onward: Channel  # from the devices to the cells, in all directions
    azimuth_deg: Floats  # [device], where each faces, clockwise from north
    frequency_hz: float

    def save(self, path: Path | str) -> None:
        """Write a MATLAB .mat file with a struct for each leg, or an .npz with arrays such as `direct_a`."""
        path = check_format(Path(path))
        legs = {name: vars(getattr(self, name)) for name in ("direct", "feed", "onward")}
        rest = {"azimuth_deg": self.azimuth_deg, "frequency_hz": np.array(self.frequency_hz)}
        if path.suffix.lower() == ".npz":
            write_arrays(path, {f"{leg}_{name}": values for leg in legs for name, values in legs[leg].items()} | rest)
            return
        from scipy.io import savemat

        for leg, arrays in legs.items():  # Text becomes a cell array, which is not padded with spaces.
            legs[leg] = arrays | {name: arrays[name].astype(object) for name in ("tx_id", "rx_id")}
        with replacing(path) as stream:
            savemat(stream, legs | rest, do_compression=True)


def check_format(path: Path) -> Path:
    """Refuse a name whose ending is no format that channels are saved in."""
    if path.suffix.lower() not in FORMATS:
        raise ParameterError(f"Channels cannot be saved as {path.name}. End the name in {' or '.join(FORMATS)}.")
    return path
