"""Whether the odds hold: hide 60 % of a city's heights, plan there, and try the plan in the true city.

    python benchmarks/doubt.py WORKSPACE... [--trials 3] [--set KEY=VALUE]

Each trial hides other buildings. In the true city, receivers still stand anywhere in their squares. The workspaces need
a map whose heights are tags, and only their stores are written to.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

import irsplan
from irsplan.model.model import Model

HIDDEN = 0.6
SIGMAS = ("guessed_height_sigma", "levels_height_sigma", "known_height_sigma", "shift_sigma_m", "turn_sigma_deg")


def with_hidden_heights(true: Model, seed: int) -> Model:
    """Return the model of a map in which some buildings say nothing of their heights."""
    model, items = Model(true.inputs, true.store), true.extract.buildings
    # A part goes with the largest outline that it stands in.
    shapes = shapely.make_valid([item.geometry for item in items])
    inner, outer = shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), "intersects")
    whole, by_size = np.arange(len(items)), np.argsort(shapely.area(shapes)[outer])
    whole[inner[by_size]] = outer[by_size]
    buildings = [
        item._replace(tags={key: value for key, value in item.tags.items() if not ("height" in key or "level" in key)})
        if hidden
        else item
        for item, hidden in zip(items, np.random.default_rng(seed).random(len(items))[whole] < HIDDEN, strict=True)
    ]
    model.extract = replace(true.extract, buildings=buildings)
    return model


def trial(true: Model, seed: int) -> list[float]:
    """Return the count of devices; then the coverage, said and true, with the map's errors and with all."""
    guessed = with_hidden_heights(true, seed)
    known = true.edited([*(f"uncertainty.{key}=0" for key in SIGMAS), "uncertainty.cities=3"])
    known.placed = guessed.placed  # The same things stand in the same places.
    said, found = guessed.assess(guessed.plan), known.assess(guessed.plan)
    shares = [
        getattr(each, name).coverage_mean for name in ("map_error", "map_and_radio_error") for each in (said, found)
    ]
    return [len(guessed.plan.surfaces), *(100 * share for share in shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspaces", type=Path, nargs="+")
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    arguments = parser.parse_args()
    print("| place | devices | said, map's errors | true | said, radio's too | true | CPU s |")
    rows = []
    for root in arguments.workspaces:
        for seed in range(arguments.trials):
            started = time.process_time()
            rows.append(trial(irsplan.Workspace(root).model.edited(arguments.set), seed))
            figures = " | ".join(f"{each:.0f}" for each in (*rows[-1], time.process_time() - started))
            print(f"| {root.name} | {figures} |", flush=True)
    apart = np.array(rows)[:, [1, 3]] - np.array(rows)[:, [2, 4]]
    for name, points in zip(("the map's errors", "the radio's too"), apart.T, strict=True):
        print(f"Said less true, with {name}: mean {points.mean():+.1f} points, mean size {np.abs(points).mean():.1f}.")


if __name__ == "__main__":
    main()
