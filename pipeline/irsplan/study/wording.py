"""A study in words, for its figures and for the terminal."""

from collections.abc import Sequence

from irsplan.planning.summary import amount, counted, percent
from irsplan.study.points import Point, Setting

QUANTITIES = {"coverage": "Coverage target", "max_tiles": "Most tiles per surface", "site_cost": "Site cost"}


def described(setting: Setting, *, without: str = "") -> list[str]:
    """Word a setting's values, less the one that a curve varies."""
    parts = {
        "coverage": f"target {percent(setting.coverage)}",
        "max_tiles": f"up to {counted(setting.max_tiles, 'tile')}",
        "site_cost": f"site cost {amount(setting.site_cost)}",
    }
    return [words for field, words in parts.items() if field != without]


def heading(setting: Setting, *, without: str = "") -> str:
    """Word a setting as a title."""
    return ", ".join(described(setting, without=without)).capitalize()


def outcome(point: Point) -> str:
    """Give a point's cost and no more than is proved about it, in a few words."""
    if not point.meets_target:
        return "unreachable" if point.proved else "none found"
    if point.proved:
        return f"{amount(point.cost)}, proved"
    return f"{amount(point.cost)}, " + (f"bound {amount(point.lower_bound)}" if point.lower_bound else "unproved")


def by_method(points: Sequence[Point]) -> dict[str, list[Point]]:
    """Split points into their curves."""
    methods = dict.fromkeys(point.method for point in points)
    return {method: [point for point in points if point.method == method] for method in methods}


def method_label(point: Point) -> str:
    """Name a point's method, and say if its proofs hold for a restricted problem only."""
    return f"{point.method} (restricted)" if point.restricted else point.method


def curve_table(points: Sequence[Point], title: str, labels: Sequence[str]) -> str:
    """Lay out curves with one row per label and one column per method."""
    columns = [[method_label(curve[0]), *map(outcome, curve)] for curve in by_method(points).values()]
    return aligned([[title, *labels], *columns])


def aligned(columns: Sequence[Sequence[str]]) -> str:
    """Set columns of text side by side."""
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join("   ".join(row).rstrip() for row in zip(*padded, strict=True))
