"""Make a workspace. Nothing that is already in its folder is overwritten."""

import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

from irsplan.console import note, warn
from irsplan.errors import InputError, ParameterError, SetupError
from irsplan.files import write_bytes, write_text
from irsplan.inputs.text import locate
from irsplan.model.checks import checked, with_overrides
from irsplan.params.reference import render_params
from irsplan.params.schema import FILE_KEYS, Params, value_of
from irsplan.params.validation import overridden, setting
from irsplan.params.world import place_name
from irsplan.project.dvc import prepare_dvc
from irsplan.project.folder import inputs_in
from irsplan.project.outputs import LAST_DOWNLOAD, PARAMS, PIPELINE_FILE, STUDY_FILE
from irsplan.project.stages import declared_outputs
from irsplan.world.sources.locations import OVERPASS

_HELSINKI = ('area={name: "Central Helsinki", latitude: 60.168, longitude: 24.944}', "osm.source=sample:helsinki")
# The places that `irsplan init --city` knows, as changes to the default parameters.
CITIES = {
    "clementi": (),
    "helsinki": (
        *_HELSINKI,
        # A mast on the Esplanade, and the streets around one tall block, which shades about half of them.
        "base_station={row: 32, column: 32, height_m: 25}",
        "target={rows: [16, 29], columns: [8, 21], include_courtyards: false, include_roofs: false}",
    ),
    # A planner's whole job in the same place. Its tables, in demo/, are made up.
    "demo": (
        *_HELSINKI,
        "radio={frequency_hz: 3.5e9, load: 0.5}",
        "network.file=sectors.csv",
        "catalogue.file=prices.csv",
        "target.holes=1",
        "plan={min_rsrp_dbm: -85, min_sinr_db: -3}",
        "mounts={wall: {cost: 3000, yearly_cost: 600}, pole: {cost: 1500, yearly_cost: 300}}",
    ),
}
_IGNORE_FILE = Path(".gitignore")
_IGNORED = "/.irsplan/\n/results/\n/scenes/\n/osm/raw_buildings.json\n/dvc_plots/\n__pycache__/\n"
_FILE_KEYS = (*FILE_KEYS, "terrain.file", "buildings.height_raster", "vegetation.source")
_DEGREES = r"([-+]?\d+(?:\.\d*)?)\s*°?\s*([{}])?"
_CENTRE = re.compile(rf"\(?\s*{_DEGREES.format('NS')}\s*[,; ]\s*{_DEGREES.format('EW')}\s*\)?", re.IGNORECASE)


def create_workspace(
    root: Path,
    *,
    city: str = "clementi",
    centre: str | None = None,
    osm_file: Path | None = None,
    scene_file: Path | None = None,
    settings: Sequence[str] = (),
    git: bool = False,
) -> None:
    """Write params.yaml and the DVC project. With a centre or a scene, choose a base station and a target in it."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file. Name a folder for the workspace.")
    for path in (PARAMS, PIPELINE_FILE, STUDY_FILE, *declared_outputs()):
        if (root / path).exists():
            raise InputError(f"{root / path} exists, and a new workspace would overwrite it. Choose another folder.")
    if git and not shutil.which("git"):
        raise SetupError("--git needs the git command, which is not installed. Install it, or leave out --git.")
    if (known := CITIES.get(city.lower())) is None:
        raise ParameterError(f"--city knows {', '.join(CITIES)}, not {city!r}. For another place, use --at LAT,LON.")
    for option, key, file in (("--scene", "scene.file", scene_file), ("--osm", "osm.source", osm_file)):
        if file and not file.exists():
            raise InputError(f"{option} names {file}, which does not exist. Check the path.")
        settings = [setting(key, _kept_name(root, file)), *settings] if file else settings
    asked, place = overridden(Params(), settings)[0], _centre_settings(centre) if centre else []
    if scene := asked.scene.file:
        if osm_file or known:
            raise ParameterError("A scene replaces the buildings of --osm and --city. Give one or the other.")
        # It has no place on the Earth unless the user gives one, and its buildings are not the map's.
        area = {"name": Path(scene).stem, "latitude": None, "longitude": None}
        place = [setting("scene.file", scene), setting("area", area), 'report.credit=""', *place]
    if place:
        params = _params_with_layout(root, [*known, *place], settings)
    elif known and asked.network.file:
        params = with_overrides(Params(), [*_without_layout(known), "target.holes=3", *settings])
    else:
        params = with_overrides(Params(), [*(known or ["preset=paper"]), *settings])

    for table in (files(__package__) / "demo").iterdir() if city.lower() == "demo" else ():
        if not (root / table.name).exists():
            write_bytes(root / table.name, table.read_bytes())
    write_text(root / PARAMS, render_params(params))
    if not (root / _IGNORE_FILE).exists():
        write_text(root / _IGNORE_FILE, _IGNORED)
    new_repository = git and not (root / ".git").exists()
    if new_repository:
        _git(root, "init", "--quiet")
    prepare_dvc(root)
    if new_repository:
        _first_commit(root)
    elif git:
        note(f"{root} was a git repository already. Commit the new files, for `dvc exp` and `diff` to start from.")


def _without_layout(settings: Sequence[str]) -> list[str]:
    return [each for each in settings if not each.startswith(("base_station", "target"))]


def _centre_settings(centre: str) -> list[str]:
    match = _CENTRE.fullmatch(centre.replace("−", "-").strip())
    if not match or any(match[letter] and match[letter - 1].startswith("-") for letter in (2, 4)):
        raise ParameterError(f"--at takes decimal degrees as LAT,LON, such as 60.17,24.94, not {centre!r}.")
    latitude, longitude = (
        float(match[number]) * (-1 if (match[number + 1] or "").upper() in ("S", "W") else 1) for number in (1, 3)
    )
    return [setting("area", {"name": place_name(latitude, longitude), "latitude": latitude, "longitude": longitude})]


def _kept_name(root: Path, file: Path) -> str:
    """A file inside the workspace moves with it; one outside keeps its place."""
    path = file.parent.resolve() / file.name
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def _params_with_layout(root: Path, place: Sequence[str], settings: Sequence[str]) -> Params:
    from irsplan.layout.suggest import suggest_params
    from irsplan.model.model import Model
    from irsplan.world.sources.extract import write_extract

    # Until there is a suggestion, base station and target stand where they fit any grid. The user's own come last.
    stand_ins = ["base_station={row: 1, column: 1}", "target={rows: [1, 1], columns: [1, 1]}"]
    params = with_overrides(Params(), [*_without_layout([*place, *settings]), *stand_ins])
    found = list(_files_found_here(root, params))
    params = with_overrides(params, found)
    model = Model(checked(inputs_in(root, params)))  # Nothing is written until all is known to be right.
    for warning in model.world.warnings:
        warn(warning)
    if params.network.file:
        params = with_overrides(params, ["base_station=null", "target=null", "target.holes=3", *settings, *found])
    else:
        params = with_overrides(suggest_params(model.world, params), [*settings, *found])
    if model.extract and params.osm.source == OVERPASS:
        write_extract(root / LAST_DOWNLOAD, model.extract)
    return params


def _files_found_here(root: Path, params: Params) -> Iterator[str]:
    """The world is read before the workspace exists, so its files may be named from where the user stands."""

    def found(name: str) -> str:
        is_here = not locate(root, name).exists() and locate(Path(), name).is_file()
        return _kept_name(root, locate(Path(), name)) if is_here else name

    for key in _FILE_KEYS:
        if (typed := value_of(params, key)) and typed != value_of(Params(), key) and typed != "osm":
            yield setting(key, found(typed) if isinstance(typed, str) else list(map(found, typed)))


def _first_commit(root: Path) -> None:
    _git(root, "add", "--force", PARAMS, PIPELINE_FILE, STUDY_FILE, _IGNORE_FILE, ".dvc/config", ".dvc/.gitignore")
    for key, stand_in in {"user.name": "irsplan", "user.email": "irsplan@localhost"}.items():
        if subprocess.run(["git", "config", key], cwd=root, capture_output=True).returncode:
            _git(root, "config", key, stand_in)
            note(f"git has no {key}, which `dvc exp` needs, so it is {stand_in} here. `git config` changes it.")
    _git(root, "commit", "--quiet", "--message", "Start an irsplan workspace")


def _git(root: Path, *arguments: str | Path) -> None:
    result = subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True)
    if result.returncode:
        raise SetupError(
            f"The workspace's files are written, but `git {arguments[0]}` failed in {root}: {result.stderr.strip()}\n"
            "Mend that, then commit the files yourself."
        )
