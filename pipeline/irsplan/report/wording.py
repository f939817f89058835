"""How the report words its answer and its numbers."""

from dataclasses import dataclass

from irsplan.planning import summary
from irsplan.planning.plan import Plan, UncoveredCell


@dataclass(frozen=True)
class Answer:
    """The opening of the report."""

    headline: str
    proof: str  # a word or two
    tone: str  # "good", "open" or "bad"
    verdict: str  # a sentence on what is proved


def number(value: float, decimals: int = 2) -> str:
    """Write a number with a real minus sign and no trailing zeros."""
    rounded = round(value, decimals) or float(f"{value:.1g}")  # A tiny cost or shortfall is not written as none.
    return f"{rounded + 0.0:,.12g}".replace("-", "−")


def percent(share: float) -> str:
    """Write a share as the terminal does, never broken across lines."""
    return summary.percent(share).replace(" ", "\N{NO-BREAK SPACE}")


def counted(count: int, noun: str) -> str:
    """Write `1 cell` or `2 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_line(text: str) -> str:
    """Put spaces for line breaks and for the control codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def answer(plan: Plan) -> Answer:
    """Say what to build, and claim no more than is proved."""
    if plan.status == "unreachable" and plan.scope == "full":
        verdict = f"It is proved that no plan covers the {counted(plan.required_cells, 'cell')} required."
        return Answer(f"The target cannot be reached. {_best_effort(plan)}", "Proved out of reach", "bad", verdict)
    if not plan.meets_target:
        verdict = "The target is not proved impossible: another method, or more time, may reach it."
        return Answer(f"No plan was found that reaches the target. {_best_effort(plan)}", "Not proved", "bad", verdict)
    best = "cheapest" if plan.budget is None else "best"
    if plan.status == "optimal" and plan.scope == "full":
        return Answer(_order(plan), f"Proved {best}", "good", summary.verdict(plan))
    return Answer(_order(plan), f"Not proved {best}", "open", summary.verdict(plan))


def uncovered_groups(plan: Plan) -> dict[str, list[UncoveredCell]]:
    """Sort the cells that stay uncovered by what it would take to cover them."""
    groups: dict[str, list[UncoveredCell]] = {}
    for cell in plan.uncovered:
        kinds = {None: "that no path reaches", 0.0: "in reach, but left out"}
        groups.setdefault(kinds.get(cell.least_shortfall_db, "out of reach of all the sites together"), []).append(cell)
    return groups


def _hardware(plan: Plan) -> str:
    tiles = counted(sum(surface.tiles for surface in plan.surfaces), "tile")
    return f"{counted(len(plan.surfaces), 'surface')} with {tiles}{' in all' if len(plan.surfaces) > 1 else ''}"


def _order(plan: Plan) -> str:
    if plan.budget is None:
        if not plan.surfaces:
            return "Build nothing: the base station alone meets the target."
        return f"Build {_hardware(plan)}, to cover {percent(plan.coverage)} of the target."
    budget = f"a budget of {number(plan.budget)}"
    if not plan.surfaces:
        return f"Build nothing: no surface was found that adds coverage within {budget}."
    return f"Within {budget}, build {_hardware(plan)}, to cover {percent(plan.coverage)} of the target."


def _best_effort(plan: Plan) -> str:
    if not plan.surfaces:
        return "No surface was found that adds coverage."
    return f"The best plan found covers {percent(plan.coverage)}, using {_hardware(plan)}."
