"""The sweep stage: the paper's curves, deployment maps and running times."""

from pathlib import Path

from irsplan.console import note, warn
from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import amount, percent
from irsplan.report.colours import PowerScale
from irsplan.stages import outputs
from irsplan.stages.scenario import workspace_scenario
from irsplan.study.curves import curve_figure, save_for_print
from irsplan.study.deployments import Backdrop, deployment_figure, deployment_records
from irsplan.study.ledger import PROVERS
from irsplan.study.points import Setting
from irsplan.study.sweep import SweepResult, sweep
from irsplan.study.tables import point_record, prepare_folder, write_records
from irsplan.study.timings import timing_figure, timing_records, timing_text
from irsplan.study.wording import QUANTITIES, by_method, curve_table
from irsplan.world.solids import read_solids


def run(root: Path, params: Params) -> None:
    """Write results/sweep/."""
    scenario = workspace_scenario(root, params)
    write_sweep(root / outputs.SWEEP, scenario, params, root, read_backdrop(root, params, scenario))


def read_backdrop(root: Path, params: Params, scenario: Scenario) -> Backdrop:
    """Read what the maps show of a workspace."""
    layout, gains = read_layout(root / outputs.LAYOUT), scenario.gains
    if layout.cells.row.size != gains.beta.size or gains.site_position_m is None or gains.site_azimuth_deg is None:
        raise InputError("The layout and the gains in results/ do not belong together. Run `irsplan run` first.")
    solids = read_solids(root / outputs.SOLIDS, LocalFrame(params.area.latitude, params.area.longitude))
    return Backdrop(
        footprints=[solid.footprint for solid in solids],
        base_station_m=layout.base_station_m,
        cell_position_m=layout.cells.position_m,
        cell_m=params.grid.cell_m,
        scale=PowerScale(scenario.link.threshold_dbm, params.report.no_link_power_dbm),
        credit=params.report.credit,
    )


def write_sweep(out: Path, scenario: Scenario, params: Params, root: Path, backdrop: Backdrop | None) -> None:
    """Run the sweep, write its tables and figures to `out`, and print the tables. Maps need a backdrop."""
    prepare_folder(out)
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
    print(_summary(result))
    _warn(result)
    note(f"Wrote the tables and figures in {out}.")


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
        stem.with_suffix(suffix).unlink(missing_ok=True)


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
