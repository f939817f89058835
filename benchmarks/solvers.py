"""Cost, bound and time of each solver on gain tables, one solve at a time and each from cold.

    python benchmarks/solvers.py GAINS.npz          the paper's four settings
    python benchmarks/solvers.py LIST.csv           rows of file, coverage, max_tiles, site_cost, and the cost if known
    python benchmarks/solvers.py GAINS.npz --coverage 0.9 --methods exact       one target, as for a district
    python benchmarks/solvers.py GAINS.npz --in-turn                            the default methods, as a run has them

`as-printed` is the baseline: (P1) as the paper states it, on SCIP's defaults.
"""

import argparse
import csv
import math
import time
from pathlib import Path

import numpy as np
from measure import run_python
from pyscipopt import Expr, Model, quicksum
from pyscipopt.scip import Term

import irsplan
import irsplan.planning.methods
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import solve_each
from irsplan.planning.summary import headline

PAPERS_SETTINGS = ((1, 25, 5), (0.9, 25, 5), (1, 16, 5), (1, 25, 10))
METHODS = ("exact", "ilp", "refine", "as-printed")


def as_printed(problem: irsplan.Problem, time_limit_s: float) -> tuple[list[irsplan.Placement], float, float]:
    """Return SCIP's plan, bound and time. Powers are shares of the threshold, or its tolerances swallow them."""
    model = Model()
    model.hideOutput()
    choices = [
        irsplan.Placement(*state, tiles)
        for state in np.ndindex(problem.reflected.shape[:3])
        for tiles in range(1, problem.max_tiles[state[0]] + 1)
    ]
    built = [model.addVar(vtype="B", obj=problem.cost([choice])) for choice in choices]
    site, height, orientation, tiles = np.array(choices).T
    for each in np.unique(site):
        model.addCons(quicksum(built[index] for index in np.flatnonzero(site == each)) <= 1)
    covered, terms = [model.addVar(vtype="B") for _ in problem.direct], [Term(variable) for variable in built]
    for cell, direct in enumerate(problem.direct):
        gain = tiles**2 * problem.reflected[site, height, orientation, cell]
        model.addCons(Expr({terms[index]: gain[index] for index in np.flatnonzero(gain)}) + direct >= covered[cell])
    model.addCons(quicksum(covered) >= problem.required_cells)
    model.setParam("limits/time", time_limit_s)
    model.optimize()
    chosen = [c for c, x in zip(choices, built, strict=True) if model.getVal(x) > 0.5] if model.getNSols() else []
    return chosen, max(model.getDualbound(), 0), model.getSolvingTime()


def measure(gains: irsplan.GainTable, params: irsplan.Params, method: str) -> tuple[str, float, float | None, float]:
    """Return the status, the rechecked cost, the bound and the seconds."""
    if method == "as-printed":
        surfaces, bound, seconds = as_printed(irsplan.make_problem(gains, params), params.plan.time_limit_s)
        plan = irsplan.evaluate(gains, surfaces, params)
        proved = plan.meets_target and math.ceil(bound - 1e-6) >= plan.cost
        return "optimal" if proved else plan.status, plan.cost, bound, seconds
    started = time.monotonic()
    plan = irsplan.solve(gains, params, method=method)
    return plan.status, plan.cost, plan.lower_bound, time.monotonic() - started


def cases(path: Path, coverage: float | None) -> list[dict[str, str]]:
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text().splitlines()))
    keys = ("file", "coverage", "max_tiles", "site_cost")
    settings = PAPERS_SETTINGS if coverage is None else [(coverage, 25, 5)]
    return [dict(zip(keys, map(str, (path.name, *setting)), strict=True)) for setting in settings]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--command", action="store_true", help="also time the whole of `irsplan solve --gains`")
    parser.add_argument("--coverage", type=float, help="this target alone")
    parser.add_argument("--in-turn", action="store_true", help="each default method starts from the earlier plans")
    arguments = parser.parse_args()
    if arguments.in_turn:
        scenario = Scenario(irsplan.read_gains(arguments.tables).split(), coverage=arguments.coverage or 1)
        started = time.monotonic()
        for plan in solve_each(scenario, irsplan.Params(preset="paper").plan.methods, arguments.time_limit, Path.cwd()):
            print(headline(plan), flush=True)
        print(f"in all: {time.monotonic() - started:.1f} s")
        return
    for case in cases(arguments.tables, arguments.coverage):
        file = arguments.tables.parent / case["file"]
        changes = {
            "preset": "paper",
            "plan.coverage": float(case["coverage"]),
            "surface.max_tiles": int(case["max_tiles"]),
            "plan.site_cost": float(case["site_cost"]),
            "plan.time_limit_s": arguments.time_limit,
        }
        print(", ".join(f"{key} {value}" for key, value in case.items() if value))
        for method in arguments.methods:
            status, cost, bound, seconds = measure(irsplan.read_gains(file), irsplan.make_params(changes), method)
            shown = "-" if bound is None else f"{bound:.1f}"
            print(f"  {method:<11} {status:<12} cost {cost:<6g} bound {shown:<7} {seconds:7.2f} s", flush=True)
        if arguments.command:
            settings = [f"--set={key}={value}" for key, value in changes.items()]
            print("  whole command:", run_python("-m", "irsplan", "solve", "--gains", str(file), *settings))


if __name__ == "__main__":
    main()
