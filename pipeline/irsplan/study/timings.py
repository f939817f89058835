"""The running-time table."""

from typing import Any

from matplotlib.figure import Figure

from irsplan.study.ledger import PROVERS, aligned, described, method_label, outcome, point_record
from irsplan.study.sweep import SweepResult, Timing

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
