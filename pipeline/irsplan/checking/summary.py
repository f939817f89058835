"""A verification in words, for the terminal and for the report."""

from irsplan.checking.record import CASES, Verification
from irsplan.planning.summary import percent


def verdict(result: Verification) -> str:
    """Say in a sentence or two how far the plan holds."""
    steered = {"ideal": "ideal", "two_bit": "2-bit", "one_bit": "1-bit"}
    failing = next((name for name in steered if not result.cases[name].holds), None)
    if failing is None:
        return "The plan holds element by element, even with 1-bit phases."
    case = result.cases[failing]
    holding = " and ".join(list(steered.values())[: list(steered).index(failing)])
    opening = f"The plan holds with {holding} phases. With" if holding else "The plan falls short. With"
    remedy = (
        "No margin closes that: a cell receives nothing."
        if case.margin_db is None
        else f"To close that, set plan.margin_db to {case.margin_db:g}, then plan and verify again."
    )
    return (
        f"{opening} {steered[failing]} phases it covers {case.covered_cells:,} of the {result.needed_cells:,} cells "
        f"that it should. {remedy}"
    )


def margin_text(result: Verification, name: str) -> str:
    """Say what margin a case calls for."""
    case = result.cases[name]
    if name in ("planned", "fixed"):
        return ""
    if case.holds:
        return "no more"
    return "none helps" if case.margin_db is None else f"{case.margin_db:g} dB"


def burial_warnings(result: Verification) -> list[str]:
    """Name the surfaces that have no room."""
    return [
        f"Surface {number} does not fit where it stands: {percent(surface.buried_elements / surface.elements)} of its "
        "elements lie inside a building or below the ground. They are counted as if they worked, so move it clear."
        for number, surface in enumerate(result.surfaces, 1)
        if surface.buried_elements
    ]


def summary_text(result: Verification) -> str:
    """Return the verdict and a table of the cases."""
    rows = [("", "cells", "coverage", "of points", "margin needed")]
    for name, case in result.cases.items():
        points = "" if case.point_coverage is None else percent(case.point_coverage)
        rows.append((CASES[name], f"{case.covered_cells:,}", percent(case.coverage), points, margin_text(result, name)))
    return "\n".join([verdict(result), "", *("{:<22}{:>6}{:>10}{:>11}{:>15}".format(*row).rstrip() for row in rows)])
