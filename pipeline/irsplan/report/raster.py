"""GeoTIFF files on the area's grid."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.files import FORMAT_VERSION, write_bytes
from irsplan.inputs.frame import LocalFrame
from irsplan.words import one_line


def write_raster(
    path: Path,
    bands: Mapping[str, NDArray[Any]],
    north_west_m: Sequence[float],
    cell_m: float,
    frame: LocalFrame | None,
    server_id: Sequence[str] = (),
) -> None:
    """Write named bands of [row, column]. What is not finite is no data. The tag `server_N` names server N, from 1."""
    from rasterio import Affine, MemoryFile

    pixels = np.nan_to_num(np.array(list(bands.values()), np.float32), nan=np.nan, posinf=np.nan, neginf=np.nan)
    profile = {
        **dict(zip(("count", "height", "width"), pixels.shape, strict=True)),
        "crs": frame.projection.crs.to_wkt() if frame else None,
        "transform": Affine(cell_m, 0, north_west_m[0], 0, -cell_m, north_west_m[1]),
    }
    servers = {f"server_{number}": one_line(name) for number, name in enumerate(server_id, 1)}
    note = {} if frame else {"description": "The scene has no latitude, so positions are in scene metres."}
    with MemoryFile() as memory:
        with memory.open(driver="GTiff", dtype="float32", nodata=np.nan, compress="deflate", **profile) as raster:
            raster.write(pixels)
            raster.descriptions = tuple(bands)
            raster.update_tags(format_version=FORMAT_VERSION, **servers, **note)
        write_bytes(path, memory.read())
