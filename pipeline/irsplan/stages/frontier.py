"""The frontier stage: the cheapest cost for every number of covered cells."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from irsplan.console import note, show, warn
from irsplan.files import FORMAT_VERSION
from irsplan.params.schema import Params
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import percent
from irsplan.stages.context.scenario import workspace_scenario
from irsplan.stages.flow import outputs
from irsplan.study.curves import frontier_figure, save_for_print
from irsplan.study.frontier import frontier
from irsplan.study.ledger import PROVERS
from irsplan.study.points import Point
from irsplan.study.tables import point_record, prepare_folder, write_records
from irsplan.study.wording import by_method, curve_table, outcome


def run(root: Path, params: Params) -> None:
    """Write results/frontier/."""
    scenario = workspace_scenario(root, params)
    show(summary(write_frontier(root / outputs.FRONTIER, scenario, ["exact"], 1.0, params, root)))


def write_frontier(
    out: Path, scenario: Scenario, methods: Sequence[str], up_to: float, params: Params, root: Path
) -> list[Point]:
    """Work the frontier out, and write its table and its figure to `out`."""
    prepare_folder(out)
    limit_s = params.plan.time_limit_s
    note(f"Solving for every number of cells with {', '.join(methods)}, for up to {limit_s:g} s a curve.")
    points = frontier(scenario, methods, up_to=up_to, time_limit_s=limit_s, folder=root)
    write_records(out / "frontier.csv", [point_record(point) for point in points])
    save_for_print(frontier_figure(points), out / "frontier")
    if unproved := sum(point.method in PROVERS and not point.proved for point in points):
        warn(f"{unproved} of {len(points)} points are not proved. A higher plan.time_limit_s may narrow their gaps.")
    note(f"Wrote frontier.csv, frontier.pdf and frontier.png in {out}.")
    return points


def summary(points: Sequence[Point]) -> str:
    """Tabulate the costs, with one row for each run of cell counts that have the same answer."""
    rows = zip(*by_method(points).values(), strict=True)
    runs = [list(run) for _, run in groupby(rows, key=lambda row: [outcome(point) for point in row])]
    labels = [_span(run[0][0], run[-1][0]) for run in runs]
    title = "Share, by weight" if points[0].weighted else f"Cells, of {points[0].cells}"
    return curve_table([point for run in runs for point in run[-1]], title, labels)


def as_json(points: Sequence[Point]) -> str:
    """Return the rows of frontier.csv as JSON."""
    return json.dumps({"format_version": FORMAT_VERSION, "points": [point_record(point) for point in points]}, indent=2)


def _span(first: Point, last: Point) -> str:
    if last.weighted:
        return " to ".join(dict.fromkeys(percent(point.setting.coverage) for point in (first, last)))
    start = "" if first is last else f"{first.required_cells} to "
    return f"{start}{last.required_cells} ({percent(last.setting.coverage)})"
