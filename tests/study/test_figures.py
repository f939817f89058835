"""Nothing unproved is drawn or tabulated as optimal."""

import math
from dataclasses import replace

from irsplan.study.figures import curve_figure, frontier_figure, save_for_print
from irsplan.study.ledger import Point, Setting
from irsplan.study.sweep import timing_text


def point(coverage, status, cost, bound=None, method="exact"):
    return Point(method, Setting(coverage, 25, 5), status, cost, bound, 10, 7, (), 0.7)


POINTS = [
    point(0.5, "optimal", 10, 10),
    point(0.6, "feasible", 20, 15),
    point(0.8, "not_found", 31),
    point(0.9, "unreachable", 32),
]


def test_each_status_has_its_own_mark():
    strip, axes = curve_figure(POINTS, "coverage").axes
    drawn = {line.get_gid(): line for line in axes.lines}
    assert drawn["optimal"].get_xydata().tolist() == [[0.5, 10]]
    assert drawn["feasible"].get_xydata().tolist() == [[0.6, 20]]
    assert drawn["feasible"].get_markerfacecolor() == "none" != drawn["optimal"].get_markerfacecolor()
    assert drawn["gap"].get_xydata().tolist() == [[0.6, 15], [0.6, 20]]
    assert {cost for line in axes.lines for cost in line.get_ydata() if not math.isnan(cost)} == {10, 15, 20}
    assert {line.get_marker(): list(line.get_xdata()) for line in strip.lines} == {"x": [0.9], "$?$": [0.8]}


def test_a_point_that_misses_its_target_has_no_cost():
    assert [(row["cost"], row["gap"]) for row in map(Point.record, POINTS)] == [
        (10, 0),
        (20, 0.25),
        *[(None, None)] * 2,
    ]


def test_a_stopped_proof_is_not_given_as_a_running_time():
    refined = point(0.5, "feasible", 11, method="refine"), point(0.6, "feasible", 21, method="refine")
    timings = [replace(each, seconds=s) for each, s in zip([*POINTS[:2], *refined], [1, 19, 2, 3], strict=True)]
    rows = [" ".join(line.split()) for line in timing_text(timings, 20).splitlines()]
    assert rows[1].endswith("cost 5 1.00 s 2.00 s")
    assert rows[2].endswith("cost 5 > 19.0 s 3.00 s")


def test_a_name_stays_text_and_a_figure_has_the_same_bytes_each_time(tmp_path):
    name = r"_mine$\frac{$:solve"
    for stem in ("first", "second"):
        figure = frontier_figure([point(0.5, "feasible", 10, method=name)])
        save_for_print(figure, tmp_path / stem)
    assert name in [text.get_text() for text in figure.legends[0].get_texts()]
    for suffix in ("pdf", "png"):
        assert (tmp_path / f"first.{suffix}").read_bytes() == (tmp_path / f"second.{suffix}").read_bytes()
    assert b"/Type3" not in (tmp_path / "first.pdf").read_bytes()
