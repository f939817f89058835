"""Bring a workspace of format 1 up to format 2. Both of its stored forms are known here, and nowhere else."""

import os
import re
from pathlib import Path

from irsplan.console import note
from irsplan.files import file_digest, read_json, write_bytes, write_json
from irsplan.params.reference import yaml_value
from irsplan.params.schema import PAPER
from irsplan.project import outputs
from irsplan.project.dvc import update_dvc_files
from irsplan.project.publish import files_in, is_inside, keep_copy, locked
from irsplan.project.stages import STAGES

BACKUP = outputs.KEPT / "format-1"
_RETIRED = ["paths_bs_cell.npz", "paths_bs_site.npz", "area_gains.npz", "site_feeds.npz", "end_points.npz"]
_RETIRED += ["paths_mast_area.npz", "provenance/trace-sites.json", "fingerprints/trace-sites.json"]
_OLD_STAGE = re.compile(rb"^  fetch:\s+cmd: irsplan fetch\s", re.MULTILINE)
_OLD_HEADER = 'A key that is left out takes its default, and null means "not set".'
_OLD_FILE = re.compile(rb'\{\s*"format_version": 1,')
# Format 1 wrote its defaults into every file. These have changed since, and a file that holds them chose nothing.
_OLD_DEFAULTS = {
    "vertical_beamwidth_deg": ("65", None),
    "electrical_tilt_deg": ("0", None),
    "guessed_height_sigma": ("0.4", None),
    "clutter_db_per_100m": ("10", PAPER.propagation.clutter_db_per_100m),
    "scatter_range_m": ("100", PAPER.propagation.scatter_range_m),
    "correlation_m": ("13", PAPER.uncertainty.correlation_m),
    "scatter_loss_db": ("9", PAPER.propagation.scatter_loss_db),
}
_LEAVING = "For a plan to build, set it to planning, and delete the keys that you did not choose."
_ONLY_BUILDINGS = (
    "This map was fetched without its trees, streets and lamps. `irsplan fetch` downloads it anew, with them."
)


def migrate(root: Path) -> bool:
    """Do nothing to a workspace that is up to date, or that cannot be written. Return whether it was migrated.

    The map stays as it was downloaded. All other results are worked out again when they are next asked for, so a copy
    of each is kept, and the stages are told that they may replace them.
    """
    maps, has_old_stages = _old_maps(root), _has_old_stages(root)
    if not is_format_1(root / outputs.PARAMS) or not os.access(root, os.W_OK):
        return False
    with locked(root):
        records = {stage.record: stage.writes for stage in STAGES.values()}
        records |= {outputs.PROVENANCE / f"{name}.json": (path,) for name, path in outputs.OF_COMMANDS.items()}
        kept = {record: _kept(root, *paths) for record, paths in records.items()}
        # By its old lock, DVC would check out the old results.
        for file in _kept(root, Path("dvc.lock"), *(Path("results", name) for name in _RETIRED)):
            if is_inside(root, file.relative_to(root)):
                file.unlink()
        for file in maps:
            content = read_json(file)
            del content["format_version"]
            if "region" in content and "surroundings" not in content:
                content |= {"surroundings": [], "unit_m": 1.0, "warnings": [*content["warnings"], _ONLY_BUILDINGS]}
            write_json(file, content, indent=None)
        for record, files in kept.items():
            if writes := {file.relative_to(root).as_posix(): file_digest(file) for file in files}:
                write_json(root / record, {"writes": writes})
        _add_preset(root / outputs.PARAMS)
        if has_old_stages:
            update_dvc_files(root)
    copies = f" Copies of its earlier results are in {BACKUP}." if any(kept.values()) else ""
    note(f"Brought the workspace up to format 2.{copies}")
    return True


def is_format_1(params: Path) -> bool:
    """Tell whether a params.yaml, or the workspace that it lies in, is of that format."""
    return bool(_old_maps(params.parent) or _has_old_stages(params.parent) or _OLD_HEADER.encode() in _start(params))


def upgraded(text: str) -> str:
    """Return such a params.yaml as it is now written. The preset goes first, so that it suits any way of ending it."""
    text = text.replace(_OLD_HEADER, "A key that is left out takes its preset's default.")
    if re.search(r"^\s*\{?preset:", text, re.MULTILINE):
        return text
    for key, (old, new) in _OLD_DEFAULTS.items():
        text = re.sub(rf"\b{key}: {re.escape(old)}(?![\d.e])", f"{key}: {yaml_value(new)}", text)
    start = re.match(r"((\s*(#.*|%.*|---.*)?\n)*)([ ]*)(\{?)", text)
    assert start  # It matches any text.
    line = "preset: paper, " if start[5] else f"preset: paper  # {_LEAVING}\n{start[4]}"
    return text[: start.end()] + line + text[start.end() :]


def _add_preset(path: Path) -> None:
    text = path.read_bytes().decode("utf-8-sig", errors="surrogateescape") if path.is_file() else None
    if text is not None and upgraded(text) != text:
        keep_copy(path, path.parent / BACKUP / path.name)
        write_bytes(path.resolve(), upgraded(text).encode(errors="surrogateescape"))
        note(f"{path.name} now has `preset: paper`, which keeps the paper's defaults. {_LEAVING}")


def _old_maps(root: Path) -> list[Path]:
    return [root / file for file in outputs.MAPS_KEPT if _OLD_FILE.match(_start(root / file))]


def _has_old_stages(root: Path) -> bool:
    return bool(_OLD_STAGE.search(_start(root / outputs.PIPELINE_FILE)))


def _kept(root: Path, *paths: Path) -> list[Path]:
    files = [file for path in paths if not (root / path).is_symlink() for file in files_in(root / path)]
    for file in files:
        keep_copy(file, root / BACKUP / file.relative_to(root))
    return files


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return stream.read(100_000)
