"""Build the world, from the map or from the user's scene, and write it as a Sionna RT scene."""

from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.console import note, warn
from irsplan.inputs.formats import sidecars
from irsplan.inputs.frame import frame_of
from irsplan.inputs.text import locate
from irsplan.params.schema import Params
from irsplan.stages import fetch
from irsplan.stages.flow import outputs
from irsplan.world.sources.locations import scene_files

if TYPE_CHECKING:
    from irsplan.world.meshing.faces import Faces
    from irsplan.world.model import World
    from irsplan.world.sources.extract import Extract


def run(root: Path, params: Params) -> None:
    """Write the scene, the solids, the trees and streets, and the account of what was repaired, guessed or left out."""
    from irsplan.world.meshing.scene_files import write_faces, write_scene
    from irsplan.world.storage import write_world

    extract = None if params.scene.file else fetch.fetched_extract(root, params)
    world, faces = _world(root, params, extract)
    folder = (root / outputs.SCENE).parent
    if faces is not None:
        write_faces(faces, world.ground, folder)
    else:
        materials = {"material": params.buildings.material, "ground_material": params.buildings.ground_material}
        write_scene(world.solids, folder, half_size_m=params.area.reach_m, ground=world.ground, **materials)
    write_world(folder, world)
    _describe(world, is_from_map=faces is None)
    for warning in world.warnings[len(extract.warnings) if extract else 0 :]:  # fetch has shown its own
        warn(warning)


def user_files(root: Path, params: Params) -> list[Path]:
    """Return the user's files whose content this stage depends on."""
    names = [params.vegetation.file]
    if params.scene.file is None:
        names += [params.buildings.corrections, *(params.buildings.height_raster or ()), *(params.terrain.file or ())]
    files = [locate(root, name) for name in names if name]
    own_scene = scene_files(locate(root, params.scene.file)) if params.scene.file else []
    return [*own_scene, *(part for file in files for part in (file, *sidecars(file)))]


def read_world(root: Path, params: Params) -> "World":
    """Return the world that this stage wrote. What an earlier release did not write is absent from it."""
    from irsplan.world import storage

    return storage.read_world((root / outputs.SCENE).parent, frame_of(params.area))


def load_world(root: Path, params: Params) -> "World":
    """Build the world straight from its sources, showing its warnings and touching no stage's output."""
    world, _ = _world(root, params, None if params.scene.file else fetch.load_extract(root, params))
    for warning in world.warnings:
        warn(warning)
    return world


def _world(root: Path, params: Params, extract: "Extract | None") -> "tuple[World, Faces | None]":
    """Return the world; and its triangles, if it comes with them."""
    from irsplan.world import assemble

    if extract is None:
        path = locate(root, params.scene.file or "")
        world, faces = assemble.from_scene(path, frame_of(params.area), params.area.reach_m, params.terrain)
    else:
        world, faces = assemble.from_map(extract, root, params.buildings, params.terrain), None
    return assemble.with_trees(world, root, params.vegetation, params.area.reach_m, extract), faces


def _describe(world: "World", *, is_from_map: bool) -> None:
    guessed = f"; {world.guessed_height_share:.0%} of their area has a guessed height" if is_from_map else ""
    note(f"Solids in the scene: {len(world.solids):,}{guessed}.")
    for words, count in world.counts.items():
        note(f"  {words}: {count:,}")
    if not world.ground.is_level:
        low_m, high_m = world.ground.range_m
        note(f"The ground has {len(world.ground.corners_m):,} triangles, from z = {low_m:.1f} to {high_m:.1f} m.")
    if world.altitude_m is not None:
        note(f"z = 0 is the ground at the area's centre, at an altitude of {world.altitude_m:.1f} m.")
