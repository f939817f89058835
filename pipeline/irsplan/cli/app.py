"""The commands and their options. Each imports what it needs, so that --help is quick."""

import json
import os
import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Context, Exit, Option, Typer

from irsplan.console import show
from irsplan.errors import InputError
from irsplan.project import outputs

if TYPE_CHECKING:
    from irsplan.project.folder import Folder

Directory = Annotated[Path, Argument(metavar="[DIR]", help="The workspace.")]
Gains = Annotated[
    Path | None,
    Option(metavar="FILE", help="Use these tables (.npz or .mat, with beta and kappa) and the paper's values instead."),
]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set any dotted key of params.yaml.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
WithPlan = Annotated[bool, Option("--plan", help="With the plan's devices.")]
Methods = Annotated[
    list[str] | None,
    Option(metavar="M", help="exact, ilp, refine, fixed-state, max-tile or module:function; repeat it for more."),
]
Coverage = Annotated[float | None, Option(metavar="X", help="Share of the squares to cover, 0 to 1.")]
MaxTiles = Annotated[int | None, Option(metavar="T", help="Most tiles at one site.")]
SiteCost = Annotated[float | None, Option(metavar="C", help="Cost of using a site.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write here; the default is COMMAND_results.")]

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_planning = partial(app.command, rich_help_panel="Planning")
_stage = partial(app.command, rich_help_panel="Stages")
_analysis = partial(app.command, rich_help_panel="Analysis")


def _open(directory: Path = Path(), **options: Any) -> "Folder":
    from irsplan.project.folder import Folder

    return Folder(directory, **options)


def _spared_by(out: Path | None, directory: Path, *others: Path) -> "Folder":
    """Open a workspace, unless `--out` names one of its inputs."""
    folder = _open(directory)
    inputs = *folder.inputs.named, folder.root / outputs.PARAMS, folder.root / outputs.PIPELINE_FILE, *others
    if out and os.path.realpath(out) in map(os.path.realpath, inputs):
        raise BadParameter(f"{out} is an input, and would be overwritten. Name another file.", param_hint="--out")
    return folder


def _run_stage(name: str, directory: Path = Path()) -> None:
    from irsplan.project.commands import run_command

    run_command(_open(directory), name)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        show(f"irsplan {version('irsplan')}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Find the holes in a network, and the cheapest tilts, surfaces, repeaters and small cells that mend them.

    Start with: irsplan open my-town, or irsplan init helsinki --city helsinki && irsplan run helsinki
    """


@_planning()
def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="The folder of the new workspace.")],
    city: Annotated[
        str, Option(help="clementi, the paper's case; helsinki; or demo, which is that with a network and prices.")
    ] = "clementi",
    at: Annotated[str | None, Option(metavar="LAT,LON", help="Centre the area here, and suggest a layout.")] = None,
    osm: Annotated[Path | None, Option(metavar="FILE", help="Read the buildings from this file.")] = None,
    scene: Annotated[Path | None, Option(metavar="FILE", help="A Sionna RT scene; --at places its origin.")] = None,
    git: Annotated[bool, Option("--git", help="Make it a git repository, for `dvc exp` and `diff`.")] = False,
    settings: Settings = None,
) -> None:
    """Make a workspace: a folder with dvc.yaml and a commented params.yaml."""
    from irsplan.project.create import create_workspace

    root, settings = directory.resolve(), settings or []
    create_workspace(root, city=city, centre=at, osm_file=osm, scene_file=scene, settings=settings, git=git)
    show(f"Made a workspace. Its parameters are in {directory / outputs.PARAMS}.")
    if at or scene or any(setting.startswith("scene") for setting in settings):
        show(f"See the base station and target that were chosen: irsplan preview {shlex.quote(str(directory))}")
    show(f"Plan it with: irsplan run {shlex.quote(str(directory))}")


@_planning("open")
def open_map(
    directory: Annotated[Path, Argument(metavar="[DIR]", help="A workspace, or an empty folder.")] = Path(),
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="On this port; 0 is any free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Plan on a live map in the browser."""
    from irsplan.app.server import serve

    serve(directory, port, not no_browser)


@_planning("preview")
def draw_preview(directory: Directory = Path()) -> None:
    """Draw buildings, rows and columns, base station, target and sites, without tracing."""
    from irsplan.project.preview import preview

    show(*preview(_open(directory)))


@_planning("map")
def coverage_map(directory: Directory = Path(), with_plan: WithPlan = False) -> None:
    """Map the whole area, and rank its holes. It needs no target."""
    from irsplan.mapping.area import Mapped
    from irsplan.model.placing import devices_of
    from irsplan.project.map import write_map

    folder = _open(directory)
    mapped = Mapped(folder.model, devices_of(folder.model.plan) if with_plan else ())
    show(folder.write("map", lambda out: write_map(out, mapped)))


@_planning()
def tune(directory: Directory = Path(), as_json: AsJson = False) -> None:
    """Find the changes of tilt, azimuth and power that cover most of the target."""
    from irsplan.project.commands import write_tuning
    from irsplan.report.answer import tuning_text

    tuning = write_tuning(folder := _open(directory))
    show(tuning.model_dump_json(indent=2) if as_json else tuning_text(tuning, folder.inputs.params))


@_planning()
def run(
    directory: Directory = Path(),
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Trace on this Dask scheduler's workers.")] = None,
) -> None:
    """Work out what has changed, write all results, and print the plan."""
    from irsplan.project.commands import run_all

    run_all(_open(directory, scheduler=scheduler))


@_planning()
def diff(
    old: Annotated[Path, Argument(metavar="OLD", help="A plan: plan.json, or a table such as plan.csv.")],
    new: Annotated[Path, Argument(metavar="NEW", help="The plan that revises it.")],
    as_json: AsJson = False,
) -> None:
    """List the devices that are kept, moved, added and cancelled, and the change in cost and coverage."""
    from irsplan.planning import revision

    found = revision.diff(old, new)
    show(json.dumps(found.model_dump(mode="json"), indent=2) if as_json else found.summary())


@_stage()
def check(directory: Directory = Path(), as_json: AsJson = False) -> None:
    """Validate params.yaml and the files that it names, and show how each table was read."""
    from irsplan.model.tables import accounts_of
    from irsplan.project.dvc import named_own_stages

    folder, is_for_dvc = _open(directory), "DVC_STAGE" in os.environ
    if folder.was_migrated and is_for_dvc:
        raise InputError("DVC had read the earlier dvc.yaml already. Run the same command once more.")
    named_own_stages(folder.root)
    folder.check()
    read = accounts_of(folder.inputs)
    if as_json:
        show(json.dumps({key: account.as_json() for key, account in read.items()}, indent=2))
    elif read and not is_for_dvc:
        show("\n\n".join(account.text() for account in read.values() if not account.error))
    if errors := [f"{key}: {account.error}" for key, account in read.items() if account.error]:
        raise InputError("\n".join(errors))


def _add_stage(name: str, purpose: str) -> None:
    @_stage(name, help=purpose)
    def command(directory: Directory = Path()) -> None:
        _run_stage(name, directory)


_add_stage("fetch", "Download the area's map anew, or read it.")
_add_stage("scene", "Give the buildings heights, and write a Sionna RT scene.")
_add_stage("calibrate", "Fit the model to the measurements, and give its errors on held-out ground.")
_add_stage("layout", "Place the sectors, the squares and the candidate sites.")


@_stage()
def trace(
    directory: Directory = Path(),
    only: Annotated[Literal["sectors", "sites"] | None, Option(help="Stop after these.")] = None,
) -> None:
    """Find the paths between the sectors, the sites and the squares."""
    _run_stage(f"trace-{only}" if only else "trace", directory)


_add_stage("kappa", "Turn paths into the gain tables β and κ.")


@_stage()
def solve(
    directory: Directory = Path(),
    gains: Gains = None,
    method: Methods = None,
    coverage: Coverage = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds for each method.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest plan. Without options this is the solve stage; with any, it only prints a plan."""
    from irsplan.cli.answers import open_model, show_plan

    overrides = _overrides(settings, _PLAN_KEYS, method, coverage, max_tiles, site_cost, time_limit)
    if gains or overrides or as_json:
        overrides = ["plan.methods=[exact]", *overrides] if gains else overrides
        show_plan(open_model(directory, gains, overrides, is_robust=True).plan, as_json)
    else:
        _run_stage("solve", directory)


_add_stage("assess", "Trace the plan again in cities that the map could stand for, and say what coverage to expect.")
_add_stage("report", "Write the report, maps, exports and metrics.")


@app.command(hidden=True)
def stage(name: str) -> None:
    """Run one stage for DVC, with the parameters that `check` saw."""
    _open(params=outputs.CHECKED_PARAMS).run_for_dvc(name)


@_analysis()
def predict(
    points: Annotated[Path, Argument(metavar="POINTS", help="A table of latitude, longitude, any id and height_m.")],
    with_plan: WithPlan = False,
    column: Annotated[list[str] | None, Option(metavar="NAME=HEADING", help="The heading of a column.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    as_json: AsJson = False,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write a table in place of printing one.")] = None,
) -> None:
    """Give the server, power, RSRP, SINR and rates at any points of the current workspace."""
    from irsplan.cli.answers import predicted, prediction_text, write_prediction

    model = _spared_by(out, Path(), points).model
    rows = predicted(model, points, dict(one.partition("=")[::2] for one in column or ()), sheet, with_plan)
    if out:
        write_prediction(out, rows)
    if as_json or not out:
        show(json.dumps(rows, indent=2) if as_json else prediction_text(rows))


@_analysis()
def compare(directory: Directory = Path(), as_json: AsJson = False) -> None:
    """Hold the model against the measurements, beside two formulas, with nothing fitted."""
    from irsplan.project.commands import write_comparison
    from irsplan.radio.calibration.comparison import comparison_text

    folder = _open(directory)
    result = folder.write("compare", lambda out: write_comparison(out, folder.model.drive, folder.inputs.params))
    files = f"Picture: {folder.root / outputs.COMPARISON_PICTURE}\nPoints: {folder.root / outputs.COMPARED_POINTS}"
    show(result.model_dump_json(indent=2) if as_json else f"{comparison_text(result)}\n\n{files}")


@_analysis()
def evaluate(
    plan: Annotated[Path, Argument(metavar="PLAN", help="A table such as plan.csv, or JSON such as plan.json.")],
    gains: Gains = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Work out the cost, the coverage, what to expect and the harm of a plan made elsewhere."""
    from irsplan.cli.answers import open_model, show_plan
    from irsplan.planning.items import read_items

    model = open_model(Path(), gains, settings or [], is_robust=True)
    show_plan(model.judged(model.evaluate(read_items(plan, model.params.plan), str(plan))), as_json)


@_analysis()
def frontier(
    directory: Directory = Path(),
    gains: Gains = None,
    method: Methods = None,
    coverage: Coverage = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds for each method's whole curve.")] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest cost of every coverage, up to --coverage. Without options it writes results/frontier."""
    from irsplan.cli.answers import open_model, write_to
    from irsplan.study import frontier as study

    overrides = _overrides(settings, _PLAN_KEYS, method, coverage, max_tiles, site_cost, time_limit)
    if gains or out or overrides or as_json:
        model = open_model(directory, gains, ["plan={methods: [exact], coverage: 1}", *overrides, "plan.budget=null"])
        asked = model.params.plan.methods, model.params.plan.coverage
        points = write_to(out, "frontier", lambda folder: study.write_frontier(folder, model, *asked))
        show(study.as_json(points) if as_json else study.summary(points))
    else:
        _run_stage("frontier", directory)


@_analysis()
def sweep(
    directory: Directory = Path(),
    gains: Gains = None,
    method: Methods = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds for a method at one point.")] = None,
    vary: Annotated[list[str] | None, Option(metavar="KEY=A,B,C", help="Vary this key; repeat it for more.")] = None,
    instances: Annotated[int | None, Option(metavar="N", help="Repeat over N random instances.")] = None,
    seed: Annotated[int | None, Option(metavar="S", help="Seed of the instances.")] = None,
    settings: Settings = None,
    out: Out = None,
) -> None:
    """Compare methods: the paper's study, or any key over random instances. Without options it writes results/sweep."""
    from irsplan.cli.answers import open_model, write_to
    from irsplan.study.sweep import write_sweep

    overrides = _overrides(settings, _SWEEP_KEYS, method, time_limit, vary, instances, seed)
    if gains or out or overrides:
        model = open_model(directory, gains, overrides)
        kind = "experiment" * model.params.sweep.is_experiment
        show(write_to(out, "sweep", lambda folder: write_sweep(folder, model), kind))
    else:
        _run_stage("sweep", directory)


@_analysis()
def verify(
    directory: Directory = Path(),
    plan: Annotated[Path | None, Option(metavar="FILE", help="Check this plan, not the workspace's.")] = None,
) -> None:
    """Check the plan element by element, and add the result to the report."""
    from irsplan.project import commands

    commands.verify(_open(directory), plan)


@_analysis()
def channels(
    directory: Directory = Path(),
    prune_db: Annotated[float | None, Option(min=0, max=100, help="In place of trace.prune_db.")] = None,
    out: Annotated[Path, Option(metavar="FILE", help="A .mat or .npz file.")] = Path("channels.mat"),
) -> None:
    """Save the gains, delays and angles of the direct links and of both legs of the plan's devices."""
    from irsplan.radio.channels import check_format

    check_format(out)
    model = _spared_by(out, directory).model
    model.channels(model.plan, prune_db).save(out)
    show(f"Channels: {out}")


@_analysis()
def paths(
    context: Context,
    scene: Annotated[Path, Option(metavar="XML", help="A Sionna RT scene.")],
    tx: Annotated[str, Option(metavar="X,Y,Z", help="The transmitter, in the scene's metres.")],
    rx: Annotated[list[str], Option(metavar="X,Y,Z", help="A receiver; repeat it for more.")],
    frequency_hz: Annotated[float, Option(help="The carrier.")] = 2.8e9,
    polarization: Annotated[str, Option(metavar="V|H", help="Of both antennas.")] = "V",
    engine: Annotated[str | None, Option(help="native or sionna.")] = None,
    reflections: Annotated[int | None, Option(help="Most reflections on a path.")] = None,
    diffractions: Annotated[int | None, Option(help="Most diffractions on a path.")] = None,
    double_reflections: Annotated[int | None, Option(help="Most on each leg, with two diffractions.")] = None,
    prune_db: Annotated[float | None, Option(help="Drop paths this far below the strongest.")] = None,
    floor_db: Annotated[float | None, Option(help="Drop paths below this gain.")] = None,
    rays: Annotated[int | None, Option(help="Rays from each end point.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the paths of a few links in any Sionna RT scene. The defaults are those of `trace` in params.yaml."""
    from irsplan.cli.answers import link_text, listed_paths

    links = listed_paths(scene, tx, rx, frequency_hz, polarization.upper(), context.params)
    show(json.dumps(links, indent=2) if as_json else "\n".join(map(link_text, rx, links)))


_PLAN_KEYS = ("plan.methods", "plan.coverage", "surface.max_tiles", "plan.site_cost", "plan.time_limit_s")
_SWEEP_KEYS = ("sweep.methods", "sweep.time_limit_s", "sweep.vary", "sweep.instances", "sweep.seed")


def _overrides(settings: list[str] | None, keys: tuple[str, ...], *options: object) -> list[str]:
    """Add to the `--set` values those options that were given, each under its key."""
    from irsplan.params.validation import setting

    given = (setting(key, value) for key, value in zip(keys, options, strict=True) if value not in (None, []))
    return [*(settings or []), *given]
