"""Whether the plan or the bound is at fault, where `exact` leaves a gap on many rows.

    python benchmarks/gap.py GAINS.npz --coverage 0.9

The plan is tested in two ways: by annealing from other starts for far longer, and by freeing a few neighbouring devices
and solving that window exactly. The bound is tested on the same windows, where the optimum is then known.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import irsplan
from irsplan.planning.cover import Bracket, CoverProblem, Selection
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact import cuts
from irsplan.planning.exact.goals import optimise, prove_exact
from irsplan.planning.exact.local_search import Annealing, saturated, trimmed
from irsplan.planning.exact.root_bound import root_bound
from irsplan.planning.scenario import Scenario

STAGES = 400  # of each annealing: eight coolings


def annealed(cover: CoverProblem, seed: int) -> float:
    """Return the least cost found from a plan that is trimmed, in a random order, from devices at every site."""
    full = saturated(cover, Deadline.after(60))
    start = trimmed(cover, full, np.random.default_rng(seed).permutation(np.flatnonzero(full)))
    annealing = Annealing(cover, start)
    return min(cover.cost_of(plan) for plan, _ in (annealing.advance() for _ in range(STAGES)) if plan is not None)


def window(cover: CoverProblem, plan: Selection, first: int, devices: int) -> tuple[CoverProblem, Selection]:
    """Return what is left to solve without one device and those that most serve the same rows, and those devices."""
    built = np.flatnonzero(plan)
    entries = np.minimum(1, cover.profile[:, built] * cover.factor[plan[built]])
    overlap = entries.T @ entries[:, first] / np.linalg.norm(entries, axis=0)
    freed = np.isin(np.arange(len(plan)), built[np.argsort(-overlap)[:devices]])
    lack = 1 - cover.power(plan * ~freed)
    rest = replace(
        cover,
        profile=cover.profile[lack > 0] / lack[lack > 0, None],
        weight=cover.weight[lack > 0],
        granted=cover.covered_weight(plan * ~freed),
    )
    vacant = np.flatnonzero(~np.isin(cover.group, cover.group[plan * ~freed > 0]))
    return rest.with_states(vacant).clipped(), (plan * freed)[vacant]


def bounds_without_branching(cover: CoverProblem) -> tuple[float, float]:
    """Return the bound of the plain linear program, and that with cuts."""
    root, progress = root_bound(Bracket(cover), Deadline.after(60)), []
    cuts.tighten((cover, root), Deadline.after(120), progress.append)
    return root.value, progress[-1].value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--coverage", type=float, default=0.9)
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--devices", type=int, default=2, help="in a window")
    parser.add_argument("--window-time", type=float, default=60)
    arguments = parser.parse_args()
    scenario = Scenario(irsplan.read_gains(arguments.tables).split(), coverage=arguments.coverage)
    cover = scenario.relaxed(scenario.options).clipped()
    plan = optimise(cover, prove_exact, Deadline.after(120)).selection
    print(f"Cost {cover.cost_of(plan):g}. Bounds: {np.round(bounds_without_branching(cover), 1)}", flush=True)
    costs = Counter(annealed(cover, seed) for seed in range(arguments.starts))
    print("From other starts, by cost:", dict(sorted(costs.items())), flush=True)

    seen = set()
    for first in range(np.count_nonzero(plan)):
        rest, own = window(cover, plan, first, arguments.devices)
        if (key := (rest.group.tobytes(), own.tobytes())) not in seen:
            seen.add(key)
            best, bound, _ = optimise(rest, prove_exact, Deadline.after(arguments.window_time), [own])
            print(
                f"Window of cost {rest.cost_of(own):g}: best {rest.cost_of(best):g}, proved bound {bound:g}, "
                f"with cuts alone {bounds_without_branching(rest)[1]:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
