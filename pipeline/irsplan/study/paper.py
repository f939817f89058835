"""A sweep's files: the paper's curves, deployment maps and running times, or an experiment of the user's own."""

from dataclasses import replace
from pathlib import Path

from irsplan.console import note, warn
from irsplan.model.model import Model
from irsplan.params.schema import Params
from irsplan.params.study import Sweep
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import amount, percent
from irsplan.report.colours import PowerScale
from irsplan.study.curves import curve_figure, save_for_print
from irsplan.study.deployments import Backdrop, deployment_figure, deployment_records
from irsplan.study.ledger import PROVERS, QUANTITIES, Setting, by_method, curve_table, point_record, write_records
from irsplan.study.sweep import SweepResult, sweep
from irsplan.study.timings import timing_figure, timing_records, timing_text
from irsplan.study.vary import write_experiment

_PAPER_KEYS = ("coverages", "max_tiles", "site_costs", "case_coverage", "case_max_tiles", "case_site_cost")
_INSTANCE_KEYS = ("cell_share", "site_share", "seed")


def write_sweep(out: Path, model: Model) -> str:
    """Run the sweep, write its tables and figures to `out`, and return the tables as text.

    Gain tables from elsewhere come without buildings, so they give no maps.
    """
    params = model.params
    _remark_on_unused(params.sweep)
    if params.sweep.is_experiment:
        return write_experiment(out, model)
    scenario, tiles = model.scenario, max([*params.sweep.max_tiles, params.sweep.case_max_tiles])
    if tiles > params.surface.max_tiles:  # Larger surfaces can use links that were too weak for the model's own gains.
        scenario = replace(scenario, gains=model.edited([f"surface.max_tiles={tiles}"]).gains)
    result = _sweep(scenario, params, model.inputs.folder)
    for field, points in result.curves.items():
        write_records(out / f"cost_vs_{field}.csv", [point_record(point) for point in points])
        save_for_print(curve_figure(points, field), out / f"cost_vs_{field}")
    write_records(out / "running_time.csv", timing_records(result))
    save_for_print(timing_figure(result), out / "running_time")
    write_records(out / "deployments.csv", deployment_records(scenario, result.deployments))
    if model.table:
        note("The maps are left out: they need a workspace's buildings and layout.")
    else:
        save_for_print(deployment_figure(scenario, result.deployments, _backdrop(model)), out / "deployments")
    _warn(result)
    return _summary(result)


def _backdrop(model: Model) -> Backdrop:
    params = model.params
    return Backdrop(
        footprints=[solid.footprint for solid in model.world.solids],
        base_station_m=model.layout.sectors.position_m[0],
        cell_position_m=model.layout.cells.position_m,
        cell_m=params.grid.cell_m,
        scale=PowerScale(model.inputs.link.threshold_dbm, params.report.no_link_power_dbm),
        credit=params.report.credit,
    )


def _remark_on_unused(asked: Sweep) -> None:
    idle = [*_PAPER_KEYS * asked.is_experiment, *_INSTANCE_KEYS * (not asked.instances)]
    if changed := [f"sweep.{key}" for key in idle if getattr(asked, key) != getattr(Sweep(), key)]:
        note(f"Not used by this sweep: {', '.join(changed)}. `vary` or `instances` replaces the paper's study.")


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
