"""The files that hold a world's foliage, streets and lamps. A file that is absent holds none."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from irsplan.errors import InputError
from irsplan.files import read_arrays, read_json, write_arrays, write_json
from irsplan.world.foliage import Foliage
from irsplan.world.model import Lamp, Street


def write_foliage(path: Path, foliage: Foliage | None) -> None:
    """Write the grid; the file of a world without trees has no arrays."""
    names = ("corner_m", "cell_m", "base_m", "height_m", "ground_z_m")
    write_arrays(path, {name: getattr(foliage, name) for name in names} if foliage else {})


def read_foliage(path: Path) -> Foliage | None:
    """Read what `write_foliage` wrote."""
    if not path.exists() or not (arrays := read_arrays(path)):
        return None
    try:
        west, south = arrays["corner_m"].tolist()
        grids = (arrays[name] for name in ("base_m", "height_m", "ground_z_m"))
        return Foliage((west, south), float(arrays["cell_m"]), *grids)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} does not hold the trees of a scene ({error!r}). Run `irsplan scene`.") from error


def write_streets(path: Path, streets: Sequence[Street], lamps: Sequence[Lamp]) -> None:
    """Write the streets and the lamps, in scene metres."""
    lines = [{"name": name, "kind": kind, "line_m": np.round(line.coords, 2).tolist()} for name, kind, line in streets]
    posts = [lamp._asdict() | {"height_m": None if math.isnan(lamp.height_m) else lamp.height_m} for lamp in lamps]
    write_json(path, {"streets": lines, "lamps": posts}, indent=None)


def read_streets(path: Path) -> tuple[list[Street], list[Lamp]]:
    """Read what `write_streets` wrote."""
    content = read_json(path) if path.exists() else {"streets": [], "lamps": []}
    try:
        streets = [Street(one["name"], one["kind"], shapely.LineString(one["line_m"])) for one in content["streets"]]
        return streets, [Lamp(**one | {"height_m": one["height_m"] or math.nan}) for one in content["lamps"]]
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} does not hold the streets of a scene ({error!r}). Run `irsplan scene`.") from error
