"""The experiments of the paper's section V: three curves, and four cases that are mapped and timed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.console import note, progress
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import check_methods
from irsplan.study.ledger import PROVERS, Ledger, Point, Setting, load_solvers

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
