"""A world on disk, beside its scene."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from irsplan.errors import InputError
from irsplan.files import file_digest, read_json, write_arrays, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.world.foliage import Foliage
from irsplan.world.model import Lamp, Street, World
from irsplan.world.shapes import from_geojson, to_geojson
from irsplan.world.solids import read_solids, write_solids
from irsplan.world.sources.locations import COMPANIONS

_SOLIDS, _STREETS, _SUMMARY = COMPANIONS
_TREES, _GROUND = "vegetation.npz", "ground.ply"
_GEOMETRY = ("scene.xml", "buildings.ply", _GROUND, "shapes.serialized", _SOLIDS)
_ACCOUNT = ("guessed_height_share", "counts", "warnings", "altitude_m")


def write_world(folder: Path, world: World) -> None:
    """Write all but the meshes, which must be in the folder already."""
    write_solids(folder / _SOLIDS, world.solids, world.frame)
    _write_foliage(folder / _TREES, world.vegetation)
    _write_streets(folder / _STREETS, world)
    account = {key: value for key in _ACCOUNT if (value := getattr(world, key)) is not None}
    centre = world.frame and (world.frame.latitude, world.frame.longitude)
    summary = {"solids": len(world.solids), **account, "centre": centre, "geometry_sha256": _digest(folder)}
    write_json(folder / _SUMMARY, summary)


def world_beside(scene: Path) -> World | None:
    """Return what a scene that irsplan wrote knows beyond its triangles, if its folder is whole and unchanged."""
    folder = scene.parent
    if scene.name != _GEOMETRY[0] or not all((folder / name).is_file() for name in (*_GEOMETRY, *COMPANIONS)):
        return None
    summary = read_json(folder / _SUMMARY)
    if summary.get("geometry_sha256") != _digest(folder):
        return None
    solids = read_solids(folder / _SOLIDS, LocalFrame(*summary["centre"]) if summary.get("centre") else None)
    account = {key: summary[key] for key in ("guessed_height_share", "altitude_m") if key in summary}
    return World(solids, **_read_streets(folder / _STREETS), **account)


def _digest(folder: Path) -> str:
    return hashlib.sha256("".join(file_digest(folder / name) for name in _GEOMETRY).encode()).hexdigest()


def _write_foliage(path: Path, foliage: Foliage | None) -> None:
    """Write the grid; the file of a world without trees has no arrays."""
    names = ("corner_m", "cell_m", "base_m", "height_m", "ground_z_m")
    write_arrays(path, {name: getattr(foliage, name) for name in names} if foliage else {})


def _write_streets(path: Path, world: World) -> None:
    """Write the streets, the lamps, the water and the rails, in scene metres."""
    lines = [
        {"name": name, "kind": kind, "line_m": np.round(at.coords, 2).tolist()} for name, kind, at in world.streets
    ]
    posts = [one._asdict() | {"height_m": None if math.isnan(one.height_m) else one.height_m} for one in world.lamps]
    water, rails = to_geojson([world.water, world.rails])
    write_json(path, {"streets": lines, "lamps": posts, "water": water, "rails": rails}, indent=None)


def _read_streets(path: Path) -> dict[str, Any]:
    content = read_json(path)
    try:
        streets = [Street(one["name"], one["kind"], shapely.LineString(one["line_m"])) for one in content["streets"]]
        lamps = [Lamp(**one | {"height_m": one["height_m"] or math.nan}) for one in content["lamps"]]
        water, rails = from_geojson([content.get("water"), content.get("rails")])
        return {"streets": streets, "lamps": lamps, "water": water, "rails": rails}
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} does not hold the streets of a scene ({error!r}). Run `irsplan scene`.") from error
