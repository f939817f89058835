"""Whether a solve keeps its time limit and its memory with many sectors, products or drawn cities.

    python benchmarks/limits.py --sectors 200 --repeaters 6 --time-limit 10
    python benchmarks/limits.py --district --sectors 3 --cities 8 --beams 4 --options-for 120

The gains are drawn at random, and every site hears every sector, which is the worst case. The memory is the peak of
this process and the solver's worker together, and is held against the estimate by which `irsplan check` refuses.
"""

import argparse
import resource
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import irsplan.planning.methods  # noqa: F401 (loads the kernels before anything is timed)
from irsplan.planning.scenario import Hints, Scenario, peak_bytes
from irsplan.planning.solve import run_once, solve_each
from irsplan.planning.summary import headline
from irsplan.radio.devices import Device
from irsplan.radio.gains import Gains
from irsplan.radio.laws import ApertureLaw
from irsplan.radio.link_budget import LinkBudget
from irsplan.uncertainty.robust import on_the_map, over_cities

HEIGHTS, TURNS = 2, 3


def gains_of(seed: int, cells: int, sites: int, asked: argparse.Namespace) -> Gains:
    random, sectors, states = np.random.default_rng(seed), asked.sectors, (sites, HEIGHTS, TURNS)

    def drawn(level_db: float, *shape: int, linked: float = 1) -> np.ndarray:
        return 10 ** (random.normal(level_db, 10, shape) / 10) * (random.random(shape) < linked)

    strength = 1 / np.arange(1, sectors + 1) ** 2  # as if they stood further and further away
    heard, onward = drawn(-85, sectors, *states[:2]) * strength[:, None, None], drawn(-95, *states, cells, linked=0.3)
    direct, feed = drawn(-110, sectors, cells) * strength[:, None], heard[..., None] * random.random((sectors, *states))
    legs = {}
    if asked.repeaters:
        aimed = np.arange(sectors)[:, None, None] == np.argsort(-heard, axis=0)[:3, None]
        through = heard * np.where(aimed, 1, 0.03)
        legs |= {"repeater_feed": through, "repeater_traced": through.copy(), "repeater_onward": onward / 2}
    if asked.servers:
        legs |= {"onward_sum": onward.sum(axis=2), "macro_onward": onward / 2, "macro_leak": onward / 20}
    if asked.beams:
        for name, leg in (("feed_direction", feed), ("onward_direction", onward)):
            legs[name] = random.random((*leg.shape, 2), np.float32) - 0.5
    return Gains.of(direct, feed, onward, **legs)


def scenario_of(gains: Gains, asked: argparse.Namespace) -> Scenario:
    random = np.random.default_rng(0)
    sides = np.linspace(16, 48, asked.panels)
    devices = [Device(f"panel {side}", price=round(100 * side), elements=round(side**2)) for side in sides]
    devices += [
        Device(f"repeater {n}", "repeater", 4000 + 100 * n, gain_db=45 + 25 * share, power_dbm=5 + 20 * random.random())
        for n, share in enumerate(np.linspace(0, 1, asked.repeaters))
    ]
    if asked.servers:
        devices += [Device("cell", "small-cell", 9000, power_dbm=20), Device("macro", "macro", 60000, power_dbm=36)]
    link = LinkBudget(min_sinr_db=3)
    if asked.beams:
        link = replace(link, law=ApertureLaw(), beams=asked.beams, goal_is_rsrp=True)
    return Scenario(gains, link, asked.coverage, site_cost=1500, catalogue=tuple(devices))


def watch_memory(peaks: list[int]) -> None:
    while True:
        with suppress(psutil.Error):
            family = [psutil.Process(), *psutil.Process().children()]
            peaks[0] = max(peaks[0], sum(each.memory_info().rss for each in family))
        time.sleep(0.05)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--district", action="store_true", help="1,660 squares and 400 mounts, not 171 and 162")
    parser.add_argument("--mounts", type=int)
    parser.add_argument("--sectors", type=int, default=200)
    parser.add_argument("--panels", type=int, default=3)
    parser.add_argument("--repeaters", type=int, default=6)
    parser.add_argument("--servers", action="store_true", help="offer a small cell and a macro site too")
    parser.add_argument("--beams", type=int, help="plan for RSRP on so many beams, under the aperture law")
    parser.add_argument("--cities", type=int, default=0)
    parser.add_argument("--coverage", type=float, default=0.9)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--options-for", type=float, help="offer as many options as for this longer time limit")
    asked = parser.parse_args()
    cells, sites = (1660, asked.mounts or 400) if asked.district else (171, asked.mounts or 162)
    limit_s = asked.options_for or asked.time_limit
    threading.Thread(target=watch_memory, args=(peaks := [0],), daemon=True).start()
    on_map = replace(scenario_of(gains_of(0, cells, sites, asked), asked), time_limit_s=limit_s)
    cities = [gains_of(1 + city, cells, sites, asked) for city in range(asked.cities)]
    scenario, started = over_cities(on_map, cities) if cities else on_map, time.monotonic()
    if asked.options_for:
        plan = run_once(scenario, "exact", asked.time_limit, Path.cwd(), Hints())
    else:
        plan = next(solve_each(scenario, ["exact"], asked.time_limit, Path.cwd()))
    print(headline(on_the_map(plan, on_map, len(cities), radio_error=False) if cities else plan))
    peak = max(peaks[0], 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    estimate = peak_bytes(cells, sites * HEIGHTS * TURNS, asked.sectors, on_map.devices, asked.cities)
    print(f"{time.monotonic() - started:.1f} s for a limit of {asked.time_limit:g} s")
    print(f"{peak / 1e9:.2f} GB of an estimated {estimate / 1e9:.2f}")


if __name__ == "__main__":
    main()
