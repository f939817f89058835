"""The experiments of the paper's section V: three curves, and four cases that are mapped and timed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from irsplan.console import note, progress, warn
from irsplan.model.model import Model
from irsplan.params.plan import Sweep
from irsplan.params.schema import Params
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import check_methods
from irsplan.planning.summary import amount, percent
from irsplan.report.colours import PowerScale
from irsplan.study.curves import curve_figure, save_for_print
from irsplan.study.deployments import Backdrop, deployment_figure, deployment_records
from irsplan.study.ledger import (
    PROVERS,
    QUANTITIES,
    Ledger,
    Point,
    Setting,
    aligned,
    by_method,
    curve_table,
    described,
    load_solvers,
    method_label,
    outcome,
    point_record,
    write_records,
)
from irsplan.study.vary import write_experiment

_FIRST_TRY_SHARE = 0.15  # of a point's time limit; the rest waits until its neighbours have had their first try


class Timing(NamedTuple):
    """One solve that no other helped."""

    point: Point
    seconds: float


@dataclass(frozen=True)
class SweepResult:
    """Everything that a sweep found."""

    curves: dict[str, list[Point]]  # by the field of Setting that varies
    deployments: list[Point]  # the best plan of each case
    timings: list[Timing]
    time_limit_s: float


def sweep(
    scenario: Scenario,
    methods: Sequence[str],
    ranges: Mapping[str, Sequence[float]],
    cases: Sequence[Setting],
    *,
    time_limit_s: float = 20,
    folder: Path,
) -> SweepResult:
    """Time each method on the cases, then vary each field of Setting that `ranges` names, from the scenario's values.

    The time limit is for one method at one setting. `folder` holds the modules of `module:function` methods.
    """
    check_methods(methods, folder)
    if scenario.catalogue is not None:
        note("The catalogue sets the sizes, so the tile limit is not varied.")
        ranges = {field: values for field, values in ranges.items() if field != "max_tiles"}
        cases = [case._replace(max_tiles=scenario.max_tiles) for case in cases]
    base: dict[str, Any] = Setting.of(scenario)._asdict()
    axes = {
        field: [Setting._make({**base, field: value}.values()) for value in sorted(set(values))]
        for field, values in ranges.items()
        if values
    }
    cases = list(dict.fromkeys(cases))
    others = sorted({setting for settings in axes.values() for setting in settings} - set(cases), key=_easiest_first)
    for setting in (*cases, *others):
        setting.applied_to(scenario).devices  # noqa: B018 (refuses one that is too large, before any time is spent)
    load_solvers()
    ledger = Ledger(scenario, folder)
    timings = _time_cases(ledger, methods, cases, time_limit_s)
    _solve_others(ledger, methods, others, time_limit_s)
    return SweepResult(
        curves={
            field: [ledger.point(method, setting) for method in methods for setting in settings]
            for field, settings in axes.items()
        },
        deployments=[min((ledger.point(method, case) for method in methods), key=_rank) for case in cases],
        timings=timings,
        time_limit_s=time_limit_s,
    )


def _time_cases(ledger: Ledger, methods: Sequence[str], cases: list[Setting], time_limit_s: float) -> list[Timing]:
    timings = []
    with progress("Timing the cases", len(methods) * len(cases)) as advance:
        for case in cases:
            for method in methods:
                timings.append(Timing(*ledger.solve_cold(method, case, time_limit_s)))
                advance(1)
    return timings


def _solve_others(ledger: Ledger, methods: Sequence[str], settings: list[Setting], time_limit_s: float) -> None:
    """Run the heuristics, then the provers briefly, then the provers again where they have not finished."""
    provers = [method for method in methods if method in PROVERS]
    jobs = [(method, setting, 1.0) for setting in settings for method in methods if method not in PROVERS]
    jobs += [(method, setting, _FIRST_TRY_SHARE) for setting in settings for method in provers]
    _run_jobs("Sweeping", ledger, jobs, time_limit_s)
    unproved = [(method, setting) for setting in settings for method in provers if _is_open(ledger, method, setting)]
    _run_jobs("Proving the rest", ledger, [(*job, 1 - _FIRST_TRY_SHARE) for job in unproved], time_limit_s)


def _run_jobs(label: str, ledger: Ledger, jobs: list[tuple[str, Setting, float]], time_limit_s: float) -> None:
    if not jobs:
        return
    with progress(label, len(jobs)) as advance:
        for method, setting, share in jobs:
            if _is_open(ledger, method, setting):
                ledger.solve(method, setting, share * time_limit_s)
            advance(1)


def _is_open(ledger: Ledger, method: str, setting: Setting) -> bool:
    return method not in PROVERS or not ledger.settled(method, setting)


def _easiest_first(setting: Setting) -> tuple[float, ...]:
    """Proofs pass from easier settings to harder ones."""
    return setting.coverage, -setting.max_tiles, setting.site_cost


def _rank(point: Point) -> tuple[float, ...]:
    share = 1 if point.meets_target else point.covered_share
    return not point.meets_target, -share, point.cost, point.restricted, not point.proved, -(point.lower_bound or 0)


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


_ROW_INCHES, _COLUMN_INCHES, _LETTER_INCHES = 0.4, 1.25, 0.068


def timing_records(result: SweepResult) -> list[dict[str, Any]]:
    """Return one row for each case and method."""
    return [
        {"method": point.method, "seconds": seconds, "time_limit_s": result.time_limit_s} | point_record(point)
        for point, seconds in result.timings
    ]


def timing_text(result: SweepResult) -> str:
    """Lay the table out for the terminal, with a row for each case."""
    rows = _by_method(result)
    cases = [", ".join(described(point.setting)) for point, _ in next(iter(rows.values()))]
    columns = [[label, *(_seconds(each) for each in row)] for label, row in rows.items()]
    return f"{aligned([['Running time', *cases], *columns])}\n{_caption(result)}"


def timing_figure(result: SweepResult) -> Figure:
    """Set the table for print, with a row for each method."""
    rows = _by_method(result)
    header = ["", *("\n".join(described(point.setting)) for point, _ in next(iter(rows.values())))]
    first = _LETTER_INCHES * max(map(len, rows)) + 0.2
    width = max(4.6, first + _COLUMN_INCHES * (len(header) - 1) + 0.2)
    height = _ROW_INCHES * (len(rows) + 2.9)
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.1, width - 0.1), ylim=(len(rows) + 1.3, -1.6))
    axes.set_axis_off()
    centres = [first + _COLUMN_INCHES * (column + 0.5) for column in range(len(header) - 1)]
    for centre, title in zip(centres, header[1:], strict=True):
        axes.text(centre, -0.75, title, ha="center", va="center", fontsize=8)
    for level, (label, row) in enumerate(rows.items()):
        axes.text(0.05, level + 0.5, label, va="center", fontsize=8, parse_math=False)
        for centre, timing in zip(centres, row, strict=True):
            cost = f"{'cost ' if timing.point.meets_target else ''}{outcome(timing.point)}"
            axes.text(centre, level + 0.33, _seconds(timing), ha="center", va="center", fontsize=9)
            axes.text(centre, level + 0.72, cost, ha="center", va="center", fontsize=7, color="#444444")
    axes.hlines([-1.45, -0.03, len(rows) + 0.05], 0, width - 0.2, color="black", linewidths=[1, 0.5, 1])
    axes.text(0.05, len(rows) + 0.25, _caption(result), va="top", fontsize=7)
    return figure


def _by_method(result: SweepResult) -> dict[str, list[Timing]]:
    rows: dict[str, list[Timing]] = {}
    for timing in result.timings:
        rows.setdefault(method_label(timing.point), []).append(timing)
    return rows


def _seconds(timing: Timing) -> str:
    """A prover that ends without a proof was stopped, so its time is no running time."""
    point, seconds = timing
    stopped = point.method in PROVERS and not point.proved
    return f"{'> ' if stopped else ''}{seconds:.{2 if seconds < 10 else 1}f} s"


def _caption(result: SweepResult) -> str:
    return (
        f"Wall time of one solve, with no plan or bound from any other, limited to {result.time_limit_s:g} s.\n"
        "> marks a proof that the limit stopped. Loading and the recheck are not timed.\n"
        "Where a target is unreachable, the time includes finding the widest plan."
    )
