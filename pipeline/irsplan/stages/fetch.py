"""Download or read the raw buildings, trees and streets of the area."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.console import note, warn
from irsplan.errors import InputError, ParameterError
from irsplan.files import replacing, write_json
from irsplan.inputs.formats import sidecars
from irsplan.params.schema import Params
from irsplan.stages.flow import outputs
from irsplan.world.sources.locations import OVERPASS, is_file_name, source_path

if TYPE_CHECKING:
    from irsplan.world.sources.extract import Extract, Region

LAST_DOWNLOAD = outputs.SCRATCH / "last_download.json"


def run(root: Path, params: Params) -> None:
    """Write the raw buildings. If that fails, the last good download is still in their place."""
    from irsplan.world.sources.extract import write_extract

    raw, kept = root / outputs.RAW_BUILDINGS, root / LAST_DOWNLOAD
    if params.scene.file is not None:
        write_json(raw, {"type": "FeatureCollection", "features": []})
        note("There is nothing to fetch, as scene.file holds the buildings.")
        return
    if kept.is_file() and not raw.exists():  # DVC deletes a stage's outputs before it runs the stage
        with replacing(raw) as stream:
            stream.write(kept.read_bytes())
    extract = _from_source(root, params)
    write_extract(raw, extract)
    if params.osm.source == OVERPASS:
        write_extract(kept, extract)
    note(f"Buildings and parts in the area: {len(extract.buildings):,}.")
    for warning in extract.warnings:
        warn(warning)


def user_files(root: Path, params: Params) -> list[Path]:
    """Return the user's files whose content this stage depends on."""
    if params.scene.file is not None or not is_file_name(params.osm.source):
        return []
    path = source_path(params.osm.source, root)
    return [path, *sidecars(path)]


def fetched_extract(root: Path, params: Params, file: Path = outputs.RAW_BUILDINGS) -> "Extract":
    """Return this stage's output, unless it is left over from another area or source."""
    from irsplan.world.sources.extract import read_extract

    extract = read_extract(root / file)
    if (extract.region, extract.source) != (_region(params), _source_name(params)):
        raise InputError(
            f"{file} is from another area or source: {extract.region}, from {extract.source}. Run `irsplan fetch`."
        )
    return extract


def load_extract(root: Path, params: Params) -> "Extract":
    """Return the area's raw buildings, leaving this stage's output alone. A download is kept for the next call."""
    from irsplan.world.sources.extract import write_extract

    if params.osm.source != OVERPASS:
        return _from_source(root, params)
    for file in (outputs.RAW_BUILDINGS, LAST_DOWNLOAD):
        with suppress(InputError):
            return fetched_extract(root, params, file)
    extract = _from_source(root, params)
    write_extract(root / LAST_DOWNLOAD, extract)
    return extract


def _from_source(root: Path, params: Params) -> "Extract":
    from irsplan.world.sources.selection import select

    region, osm = _region(params), params.osm
    if osm.source == OVERPASS:
        from irsplan.world.sources.overpass import survey_overpass

        return select(survey_overpass(region, osm.overpass_url, osm.timeout_s), region, OVERPASS, is_download=True)
    from irsplan.world.sources.files import survey_file

    path = source_path(osm.source, root)
    if path.resolve() in [(root / output).resolve() for output in (outputs.RAW_BUILDINGS, outputs.SOLIDS)]:
        raise ParameterError(
            f"osm.source is {path}, which a stage writes again. Copy it to another name, and give that."
        )
    return select(survey_file(path, region, osm), region, _source_name(params))


def _region(params: Params) -> "Region":
    from irsplan.world.sources.extract import Region

    if params.area.centre is None:
        raise ParameterError("A map needs area.latitude and area.longitude. Set them, or set scene.file.")
    return Region(*params.area.centre, params.area.reach_m)


def _source_name(params: Params) -> str:
    """Leave out a file's folder, so that the output is the same wherever the file lies."""
    return Path(params.osm.source).name
