"""The methods by name. Importing this compiles the kernels or loads them, so that no time limit pays for that."""

from irsplan.planning.baselines import problem_of
from irsplan.planning.deadline import Deadline
from irsplan.planning.goals import optimise
from irsplan.planning.problem import Hints, Outcome
from irsplan.planning.provers import prove_exact, prove_ilp
from irsplan.planning.refine import refine
from irsplan.planning.scenario import Scenario


def run_method(name: str, scenario: Scenario, deadline: Deadline, hints: Hints) -> Outcome:
    """Run a built-in method. `refine` takes no hints, so that its result is the paper's algorithm's."""
    if name == "refine":
        return refine(scenario.problem, deadline)
    return optimise(problem_of(name, scenario), prove_ilp if name == "ilp" else prove_exact, deadline, hints)
