"""The sweep stage: the paper's curves, deployment maps and running times, or an experiment of the user's own."""

from dataclasses import replace
from pathlib import Path

from irsplan.console import note, show, warn
from irsplan.errors import InputError
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.params.study import Sweep
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import amount, percent
from irsplan.report.colours import PowerScale
from irsplan.stages import experiment
from irsplan.stages.context.scenario import workspace_scenario
from irsplan.stages.context.validation import with_overrides
from irsplan.stages.flow import outputs
from irsplan.stages.scene import read_world
from irsplan.study.curves import curve_figure, save_for_print
from irsplan.study.deployments import Backdrop, deployment_figure, deployment_records
from irsplan.study.ledger import PROVERS
from irsplan.study.points import Setting
from irsplan.study.sweep import SweepResult, sweep
from irsplan.study.tables import point_record, prepare_folder, write_records
from irsplan.study.timings import timing_figure, timing_records, timing_text
from irsplan.study.wording import QUANTITIES, by_method, curve_table

_PAPER_STEMS = (*(f"cost_vs_{field}" for field in Setting._fields), "running_time", "deployments")
_PAPER_KEYS = ("coverages", "max_tiles", "site_costs", "case_coverage", "case_max_tiles", "case_site_cost")
_INSTANCE_KEYS = ("cell_share", "site_share", "seed")


def run(root: Path, params: Params) -> None:
    """Write results/sweep/."""
    out = root / outputs.SWEEP
    write_sweep(out, workspace_scenario(root, params), params, root, in_workspace=True)
    for stem in _PAPER_STEMS if params.sweep.is_experiment else experiment.stems():
        _remove(out / stem, ".csv", ".pdf", ".png")


def read_backdrop(root: Path, params: Params, scenario: Scenario) -> Backdrop:
    """Read what the maps show of a workspace."""
    layout, gains = read_layout(root / outputs.LAYOUT), scenario.gains
    if layout.cells.row.size != gains.beta.size or gains.site_position_m is None or gains.site_azimuth_deg is None:
        raise InputError("The layout and the gains in results/ do not belong together. Run `irsplan run` first.")
    solids = read_world(root, params).solids
    return Backdrop(
        footprints=[solid.footprint for solid in solids],
        base_station_m=layout.base_station_m,
        cell_position_m=layout.cells.position_m,
        cell_m=params.grid.cell_m,
        scale=PowerScale(scenario.link.threshold_dbm, params.report.no_link_power_dbm),
        credit=params.report.credit,
    )


def write_sweep(out: Path, scenario: Scenario, params: Params, root: Path, *, in_workspace: bool) -> None:
    """Run the sweep, write its tables and figures to `out`, and print the tables.

    Tables from outside a workspace come without its paths and buildings, so they give no maps and no other tables.
    """
    _remark_on_unused(params.sweep)
    if params.sweep.is_experiment:
        experiment.write_experiment(out, scenario.gains, params, root, in_workspace=in_workspace)
        return
    backdrop = read_backdrop(root, params, scenario) if in_workspace else None
    prepare_folder(out)
    scenario = _deep_enough(scenario, params, root, in_workspace=in_workspace)
    result = _sweep(scenario, params, root)
    for field in Setting._fields:
        stem = out / f"cost_vs_{field}"
        if field in result.curves:
            write_records(stem.with_suffix(".csv"), [point_record(point) for point in result.curves[field]])
            save_for_print(curve_figure(result.curves[field], field), stem)
        else:
            _remove(stem, ".csv", ".pdf", ".png")
    write_records(out / "running_time.csv", timing_records(result))
    save_for_print(timing_figure(result), out / "running_time")
    write_records(out / "deployments.csv", deployment_records(scenario, result.deployments))
    if backdrop is None:
        _remove(out / "deployments", ".pdf", ".png")
        note("The maps are left out: they need a workspace's buildings and layout.")
    else:
        save_for_print(deployment_figure(scenario, result.deployments, backdrop), out / "deployments")
    show(_summary(result))
    _warn(result)
    note(f"Wrote the tables and figures in {out}.")


def _remark_on_unused(asked: Sweep) -> None:
    idle = [*_PAPER_KEYS * asked.is_experiment, *_INSTANCE_KEYS * (not asked.instances)]
    if changed := [f"sweep.{key}" for key in idle if getattr(asked, key) != getattr(Sweep(), key)]:
        note(f"Not used by this sweep: {', '.join(changed)}. `vary` or `instances` replaces the paper's study.")


def _deep_enough(scenario: Scenario, params: Params, root: Path, *, in_workspace: bool) -> Scenario:
    """Larger surfaces can use links that were too weak for the workspace's own tables."""
    tiles = max([*params.sweep.max_tiles, params.sweep.case_max_tiles])
    if scenario.gains.reach_db is None or tiles <= params.surface.max_tiles:
        return scenario
    larger = with_overrides(params, [f"surface.max_tiles={tiles}"])
    return replace(
        scenario, gains=experiment.tables_for(larger, scenario.gains, params, root, in_workspace=in_workspace)
    )


def _sweep(scenario: Scenario, params: Params, root: Path) -> SweepResult:
    asked, base = params.sweep, Setting.of(scenario)
    cases = [
        base,
        base._replace(coverage=asked.case_coverage),
        base._replace(max_tiles=asked.case_max_tiles),
        base._replace(site_cost=asked.case_site_cost),
    ]
    ranges = {"coverage": asked.coverages, "max_tiles": asked.max_tiles, "site_cost": asked.site_costs}
    if scenario.budget is not None:
        note("The sweep sets plan.budget aside, and takes plan.coverage as the target.")
    note(f"Sweeping with {', '.join(asked.methods)}, for up to {asked.time_limit_s:g} s each at each point.")
    return sweep(scenario, asked.methods, ranges, cases, time_limit_s=asked.time_limit_s, folder=root)


def _remove(stem: Path, *suffixes: str) -> None:
    """An earlier sweep's file must not pass for this one's."""
    for suffix in suffixes:
        Path(f"{stem}{suffix}").unlink(missing_ok=True)


def _summary(result: SweepResult) -> str:
    tables = []
    for field, points in result.curves.items():
        values = [getattr(point.setting, field) for point in next(iter(by_method(points).values()))]
        labels = list(map(percent if field == "coverage" else amount, values))
        tables.append(curve_table(points, QUANTITIES[field], labels))
    return "\n\n".join([*tables, timing_text(result)])


def _warn(result: SweepResult) -> None:
    points = {point for curve in result.curves.values() for point in curve}
    if unproved := sum(point.method in PROVERS and not point.proved for point in points):
        warn(f"{unproved} of {len(points)} points are not proved. Raise sweep.time_limit_s to narrow their gaps.")
    if not (own := result.deployments[0]).meets_target:
        warn(
            f"No plan was found for plan.coverage itself; the widest covers {percent(own.covered_share)}. "
            "The curves over tiles and site cost use that target, so lower it to fill them."
        )
