"""The experiments of the paper's section V: three curves, and four cases that are mapped and timed."""

import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.console import note, progress, table, warn
from irsplan.model.model import Model
from irsplan.params.plan import BASELINES, Sweep
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import check_methods, evaluate
from irsplan.planning.summary import amount
from irsplan.study import figures
from irsplan.study.experiment import write_experiment
from irsplan.study.ledger import PROVERS, QUANTITIES, Ledger, Point, Setting, by_method, curve_table, write_records
from irsplan.words import percent

_FIRST_TRY_SHARE = 0.15  # of a point's time limit; the rest waits until its neighbours have had their first try
_PAPER_KEYS = ("coverages", "max_tiles", "site_costs", "case_coverage", "case_max_tiles", "case_site_cost")
_INSTANCE_KEYS = ("cell_share", "site_share", "seed")
_CASE_COLUMNS = ("coverage", "max_tiles", "site_cost", "method", "status", "scope", "covered_cells")
_SURFACE_COLUMNS = ["site", "height_index", "orientation_index", "tiles", "site_id", "latitude", "longitude"]
_SURFACE_COLUMNS += ["height_m", "azimuth_deg", "device", "kind", "donor"]


class SweepResult(NamedTuple):
    """Everything that a sweep found."""

    curves: dict[str, list[Point]]  # by the field of Setting that varies
    deployments: list[Point]  # the best plan of each case
    timings: list[Point]  # each method on each case, helped by no other solve


def sweep(
    scenario: Scenario,
    methods: Sequence[str],
    ranges: Mapping[str, Sequence[Any]],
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
        ranges, cases = {**ranges, "max_tiles": ()}, [case._replace(max_tiles=scenario.max_tiles) for case in cases]
    base, cases = Setting.of(scenario), list(dict.fromkeys(cases))
    axes = {
        name: [base._replace(**{name: x}) for x in sorted(set(values))] for name, values in ranges.items() if values
    }
    # Proofs pass from easier settings to harder ones.
    others = sorted(set().union(*axes.values()) - set(cases), key=lambda s: (s.coverage, -s.max_tiles, s.site_cost))
    for setting in (*cases, *others):
        setting.applied_to(scenario).devices  # noqa: B018 (refuses one that is too large, before any time is spent)
    ledger = Ledger(scenario, folder)
    timed = _reported("Timing the cases", [(method, case) for case in cases for method in methods])
    timings = [ledger.solve(*job, time_limit_s, cold=True) for job in timed]

    # The heuristics run first, then the provers briefly, and then the provers again where they have not finished.
    jobs = sorted(((method, setting) for setting in others for method in methods), key=lambda job: job[0] in PROVERS)
    for label, share in (("Sweeping", _FIRST_TRY_SHARE), ("Proving the rest", 1 - _FIRST_TRY_SHARE)):
        for method, setting in _reported(label, jobs):
            if not ledger.settled(method, setting):
                ledger.solve(method, setting, time_limit_s * (share if method in PROVERS else 1))
        jobs = [job for job in jobs if job[0] in PROVERS and not ledger.settled(*job)]
    curves = {name: [ledger.point(method, each) for method in methods for each in axis] for name, axis in axes.items()}
    best = [min((ledger.point(method, case) for method in methods), key=_rank) for case in cases]
    return SweepResult(curves, best, timings)


def _reported(label: str, jobs: Sequence[tuple[str, Setting]]) -> Iterator[tuple[str, Setting]]:
    with progress(label if jobs else None, len(jobs)) as advance:
        for job in jobs:
            yield job
            advance(1)


def _rank(point: Point) -> tuple[float, ...]:
    share, is_restricted = 1 if point.meets_target else point.covered_share, point.method in BASELINES
    return not point.meets_target, -share, point.cost, is_restricted, not point.proved, -(point.lower_bound or 0)


def write_sweep(out: Path, model: Model) -> str:
    """Run the paper's study or the user's own, write its tables and figures to `out`, and return the tables as text."""
    model, asked = model.unchosen, model.params.sweep
    limit_s, folder = asked.time_limit_s, model.inputs.folder
    idle = [*_PAPER_KEYS * asked.is_experiment, *_INSTANCE_KEYS * (not asked.instances)]
    if changed := [f"sweep.{key}" for key in idle if getattr(asked, key) != getattr(Sweep(), key)]:
        note(f"Not used by this sweep: {', '.join(changed)}. `vary` or `instances` replaces the paper's study.")
    if asked.is_experiment:
        return write_experiment(out, model)
    scenario, tiles = model.scenario, max([*asked.max_tiles, asked.case_max_tiles])
    if tiles > scenario.max_tiles:  # Larger surfaces can use links that were too weak for the model's own gains.
        scenario = replace(scenario, gains=model.edited([f"surface.max_tiles={tiles}"]).gains)
    if scenario.budget is not None:
        note("The sweep sets plan.budget aside, and takes plan.coverage as the target.")
    base = Setting.of(scenario)
    cases = [base, *(base._replace(**{name: getattr(asked, f"case_{name}")}) for name in Setting._fields)]
    ranges = {"coverage": asked.coverages, "max_tiles": asked.max_tiles, "site_cost": asked.site_costs}
    note(f"Sweeping with {', '.join(asked.methods)}, for up to {limit_s:g} s each at each point.")
    curves, best, timings = sweep(scenario, asked.methods, ranges, cases, time_limit_s=limit_s, folder=folder)

    tables = []
    for name, points in curves.items():
        write_records(out / f"cost_vs_{name}.csv", [point.record() for point in points])
        figures.save_for_print(figures.curve_figure(points, name), out / f"cost_vs_{name}")
        values = dict.fromkeys(getattr(point.setting, name) for point in points)
        tables.append(curve_table(points, QUANTITIES[name], [*map(percent if name == "coverage" else amount, values)]))
    times = [{"method": p.method, "seconds": p.seconds, "time_limit_s": limit_s} | p.record() for p in timings]
    write_records(out / "running_time.csv", times)
    figures.save_for_print(figures.timing_figure(timings, limit_s), out / "running_time")
    write_records(out / "deployments.csv", list(_deployment_records(scenario, best)))
    if model.table:
        note("The maps are left out: they need a workspace's buildings and layout.")
    else:
        figures.save_for_print(figures.deployment_figure(model, scenario, best), out / "deployments")
    distinct = {(point.method, point.setting): point.is_open for curve in curves.values() for point in curve}
    if unproved := sum(distinct.values()):
        warn(f"{unproved} of {len(distinct)} points are not proved. Raise sweep.time_limit_s to narrow their gaps.")
    if not best[0].meets_target:
        warn(
            f"No plan was found for plan.coverage itself; the widest covers {percent(best[0].covered_share)}. "
            "The curves over tiles and site cost use that target, so lower it to fill them."
        )
    return "\n\n".join([*tables, timing_text(timings, limit_s)])


def timing_text(timings: Sequence[Point], time_limit_s: float) -> str:
    """Lay the running times out for the terminal, with a row for each case."""
    cases = ["Running time", *(setting.described() for setting in dict.fromkeys(each.setting for each in timings))]
    columns = [[label, *map(figures.running_time, row)] for label, row in by_method(timings).items()]
    return f"{table([*zip(cases, *columns, strict=True)])}\n{figures.TIMING_CAPTION.format(time_limit_s)}"


def _deployment_records(scenario: Scenario, points: Sequence[Point]) -> Iterator[dict[str, Any]]:
    """Yield one row for each surface of each case, or a row without a surface for a case that builds none."""
    for letter, point in zip(string.ascii_lowercase, points, strict=False):
        case = {"case": letter, **{key: point.record()[key] for key in _CASE_COLUMNS}, "plan_cost": point.cost}
        for surface in evaluate(point.setting.applied_to(scenario), point.installed).surfaces or [None]:
            yield case | {key: getattr(surface, key, None) for key in _SURFACE_COLUMNS}
