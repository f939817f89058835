"""How the report words its answer and its numbers."""

from dataclasses import dataclass

from irsplan.planning.plan import Plan


@dataclass(frozen=True)
class Answer:
    """The opening of the report."""

    headline: str
    proof: str  # a word or two
    tone: str  # "good", "open" or "bad"


def number(value: float, decimals: int = 2) -> str:
    """Write a number with a real minus sign and no trailing zeros."""
    rounded = round(value, decimals) or value * (decimals > 1)  # A tiny cost is not written as none.
    return f"{rounded + 0.0:,.12g}".replace("-", "−")


def percent(share: float) -> str:
    """Write a share, which reads 0 % or 100 % only when it is."""
    shown = min(max(100 * share, 0.1), 99.9) if 0 < share < 1 else 100 * share
    return f"{number(shown, 1)}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    """Write `1 cell` or `2 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_line(text: str) -> str:
    """Put spaces for line breaks and for the control codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def answer(plan: Plan) -> Answer:
    """Say what to build, and claim no more than is proved."""
    if plan.status == "unreachable" and plan.scope == "full":
        return Answer(f"The target cannot be reached. {_best_effort(plan)}", "Proved out of reach", "bad")
    if not plan.meets_target:
        return Answer(f"No plan was found that reaches the target. {_best_effort(plan)}", "Not proved", "bad")
    if plan.status == "optimal" and plan.scope == "full":
        return Answer(_order(plan), "Proved cheapest" if plan.budget is None else "Proved best", "good")
    return Answer(_order(plan), "Not proved cheapest" if plan.budget is None else "Not proved best", "open")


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
