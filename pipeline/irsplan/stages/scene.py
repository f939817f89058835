"""Resolve heights, extrude the footprints and write a Sionna RT scene."""

from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.console import note, warn
from irsplan.files import read_json, write_json
from irsplan.inputs.text import locate
from irsplan.params.schema import Params
from irsplan.stages import fetch, outputs

if TYPE_CHECKING:
    from irsplan.world.model import World
    from irsplan.world.solids import Solid
    from irsplan.world.sources.extract import Extract


def run(root: Path, params: Params) -> None:
    """Write the solids, the scene, and the account of what was repaired, guessed or left out."""
    from irsplan.world.meshing.scene_files import write_scene
    from irsplan.world.solids import write_solids

    extract = fetch.fetched_extract(root, params)
    city = _city(extract, root, params)
    write_scene(
        city.solids,
        (root / outputs.SCENE).parent,
        half_size_m=extract.region.half_size_m,
        material=params.buildings.material,
        ground_material=params.buildings.ground_material,
    )
    write_solids(root / outputs.SOLIDS, city.solids, extract.region.frame)
    summary = {"solids": len(city.solids), "guessed_height_share": city.guessed_height_share}
    write_json(root / outputs.SCENE_SUMMARY, {**summary, "counts": city.counts, "warnings": city.warnings})
    guessed = f"{city.guessed_height_share:.0%} of their area has a guessed height"
    note(f"Solids in the scene: {len(city.solids):,}; {guessed}.")
    for words, count in city.counts.items():
        note(f"  {words}: {count:,}")
    for warning in city.warnings[len(extract.warnings) :]:  # fetch has shown its own
        warn(warning)


def user_files(root: Path, params: Params) -> list[Path]:
    """Return the user's files whose content this stage depends on."""
    return [locate(root, params.buildings.corrections)] if params.buildings.corrections else []


def read_world(root: Path, params: Params) -> "World":
    """Return the world that this stage wrote."""
    from irsplan.inputs.frame import LocalFrame
    from irsplan.world.model import World
    from irsplan.world.solids import read_solids

    frame = LocalFrame(params.area.latitude, params.area.longitude)
    summary = read_json(root / outputs.SCENE_SUMMARY) if (root / outputs.SCENE_SUMMARY).exists() else {}
    account = {key: summary[key] for key in ("guessed_height_share", "counts", "warnings") if key in summary}
    return World(read_solids(root / outputs.SOLIDS, frame), frame, **account)


def load_world(root: Path, params: Params) -> "World":
    """Build the world straight from its source, showing its warnings and touching no stage's output."""
    city = _city(fetch.load_extract(root, params), root, params)
    for warning in city.warnings:
        warn(warning)
    return city


def load_solids(root: Path, params: Params) -> "list[Solid]":
    """Return the solids of `load_world`."""
    return list(load_world(root, params).solids)


def _city(extract: "Extract", root: Path, params: Params) -> "World":
    from irsplan.world.buildings.build import build_city

    return build_city(extract, params.buildings, next(iter(user_files(root, params)), None))
