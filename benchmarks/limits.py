"""Whether a solve keeps its time limit and its memory with many sectors or many products, at the paper's size.

    python benchmarks/limits.py --sectors 200 --repeaters 6 --time-limit 10

The gains are drawn at random, and every site hears every sector, which is the worst case.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import solve_each
from irsplan.planning.summary import headline
from irsplan.radio.devices import Device
from irsplan.radio.gains import Gains
from irsplan.radio.link_budget import LinkBudget
from irsplan.study.ledger import load_solvers

CELLS, STATES = 171, (162, 2, 3)


def scenario(sectors: int, repeaters: int) -> Scenario:
    random = np.random.default_rng(0)

    def drawn(level_db: float, *shape: int, linked: float = 1) -> np.ndarray:
        return 10 ** (random.normal(level_db, 10, shape) / 10) * (random.random(shape) < linked)

    strength = 1 / np.arange(1, sectors + 1) ** 2  # as if they stood further and further away
    heard, onward = drawn(-85, sectors, *STATES[:2]) * strength[:, None, None], drawn(-95, *STATES, CELLS, linked=0.3)
    aimed = np.arange(sectors)[:, None, None] == np.argsort(-heard, axis=0)[:3, None]
    gains = Gains.of(
        drawn(-110, sectors, CELLS) * strength[:, None],
        heard[..., None] * random.random((sectors, *STATES)),
        onward,
        repeater_feed=heard * np.where(aimed, 1, 0.03),
        repeater_onward=onward / 2,
    )
    panels = [Device(f"panel {side}", price=100 * side, elements=side**2) for side in (16, 32, 48)]
    amplifiers = [
        Device(f"repeater {n}", "repeater", 4000 + 100 * n, gain_db=45 + 25 * share, power_dbm=5 + 20 * random.random())
        for n, share in enumerate(np.linspace(0, 1, repeaters))
    ]
    return Scenario(gains, LinkBudget(min_sinr_db=3), 0.9, site_cost=1500, catalogue=(*panels, *amplifiers))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sectors", type=int, default=200)
    parser.add_argument("--repeaters", type=int, default=6)
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    load_solvers()
    asked = scenario(arguments.sectors, arguments.repeaters)
    started = time.monotonic()
    print(headline(next(solve_each(asked, ["exact"], arguments.time_limit, Path.cwd()))))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.monotonic() - started:.1f} s for a limit of {arguments.time_limit:g} s, in {gigabytes:.2f} GB")
