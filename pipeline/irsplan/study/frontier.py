"""The cheapest cost for every number of covered cells."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from irsplan.console import Advance, note, progress, warn
from irsplan.files import FORMAT_VERSION
from irsplan.model.model import Model
from irsplan.planning.cover import required_weight
from irsplan.planning.deadline import Deadline
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import check_methods
from irsplan.study.figures import frontier_figure, save_for_print
from irsplan.study.ledger import PROVERS, Ledger, Point, Setting, by_method, curve_table, write_records
from irsplan.words import percent

_FIRST_ROUND_SHARE = 0.6  # of the time limit, if every point used all its allowance
_LEAST_ALLOWANCE_S = 0.5


def frontier(
    scenario: Scenario,
    methods: Sequence[str] = ("exact",),
    *,
    up_to: float = 1,
    time_limit_s: float = 120,
    folder: Path,
) -> list[Point]:
    """Return each method's point for every number of cells, from those covered already up to a share of all.

    With weights, the points are as many equal steps of their sum.
    The time limit is for one method's whole curve. `folder` holds the modules of `module:function` methods.
    """
    check_methods(methods, folder)
    ledger, cells = Ledger(scenario, folder), scenario.gains.cells
    steps = (count / cells for count in range(required_weight(up_to, cells) + 1))
    shares = [first := ledger.before.covered_share, *(share for share in steps if share > first)]
    settings = [Setting.of(scenario)._replace(coverage=share) for share in shares]
    for method in methods:
        deadline = Deadline.after(time_limit_s)
        with progress(f"Frontier of {method}", len(settings)) as advance:
            if method in PROVERS:
                _prove(ledger, method, settings, deadline, advance)
                continue
            for done, setting in enumerate(settings):  # A heuristic runs once at each, on an even share of the time.
                ledger.solve(method, setting, max(deadline.left_s / (len(settings) - done), 0.01))
                advance(1)
    return [ledger.point(method, setting) for method in methods for setting in settings]


def _prove(ledger: Ledger, method: str, settings: list[Setting], deadline: Deadline, advance: Advance) -> None:
    """Give the open points a short time each, and those still open ever longer, until the time is up.

    The last comes first, and then ever finer steps down from it, so that a run cut short still spans the whole curve.
    """
    steps_down = sorted(range(1, len(settings)), key=lambda steps: (-(steps & -steps), -steps))
    waiting = [settings[-1 - steps] for steps in (0, *steps_down)]
    allowance_s = max(_LEAST_ALLOWANCE_S, _FIRST_ROUND_SHARE * deadline.seconds / len(waiting))
    while waiting and not deadline.passed:
        for setting in list(waiting):
            if deadline.passed:
                return
            if not ledger.settled(method, setting):
                ledger.solve(method, setting, min(allowance_s, deadline.left_s))
            if ledger.settled(method, setting):
                waiting.remove(setting)
                advance(1)
        allowance_s = max(2 * allowance_s, deadline.left_s / max(1, len(waiting)))


def write_frontier(out: Path, model: Model, methods: Sequence[str], up_to: float) -> list[Point]:
    """Work the frontier out, and write its table and its figure to `out`."""
    scenario, limit_s = model.unchosen.scenario, model.params.plan.time_limit_s
    note(f"Solving for every number of squares with {', '.join(methods)}, for up to {limit_s:g} s a curve.")
    points = frontier(scenario, methods, up_to=up_to, time_limit_s=limit_s, folder=model.inputs.folder)
    write_records(out / "frontier.csv", [point.record() for point in points])
    save_for_print(frontier_figure(points), out / "frontier")
    if unproved := sum(point.is_open for point in points):
        warn(f"{unproved} of {len(points)} points are not proved. A higher plan.time_limit_s may narrow their gaps.")
    return points


def summary(points: Sequence[Point]) -> str:
    """Tabulate the costs, with one row for each run of cell counts that have the same answer."""
    rows = zip(*by_method(points).values(), strict=True)
    runs = [list(run) for _, run in groupby(rows, key=lambda row: [point.outcome for point in row])]
    labels = [_span(run[0][0], run[-1][0]) for run in runs]
    title = "Share, by weight" if points[0].weighted else f"Squares, of {points[0].cells}"
    return curve_table([point for run in runs for point in run[-1]], title, labels)


def as_json(points: Sequence[Point]) -> str:
    """Return the rows of frontier.csv as JSON."""
    return json.dumps({"format_version": FORMAT_VERSION, "points": [point.record() for point in points]}, indent=2)


def _span(first: Point, last: Point) -> str:
    if last.weighted:
        return " to ".join(dict.fromkeys(percent(point.setting.coverage) for point in (first, last)))
    start = "" if first is last else f"{first.required_cells} to "
    return f"{start}{last.required_cells} ({percent(last.setting.coverage)})"
