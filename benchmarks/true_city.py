"""What a plan says to expect, against what the true city gives, when 60 % of the known heights are hidden from it.

    python benchmarks/true_city.py sample:helsinki@60.168,24.944 city.osm@LAT,LON [--size 300]

Each place gets the transmitter and the target of `irsplan init --at`, and the default plan. The true city is the map
with all its heights. Both figures are given for the map's errors alone, and with the same model of the radio error.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from irsplan import Workspace
from irsplan.model.checks import with_overrides
from irsplan.model.model import Model
from irsplan.project.create import create_workspace

HIDDEN, MOST_POINTS = 0.6, 5
EXACT = (
    "uncertainty={cities: 4, guessed_height_sigma: 0, levels_height_sigma: 0, known_height_sigma: 0, shift_sigma_m: 0, "
    "turn_sigma_deg: 0}"
)


def figures(place: str, size_m: float, root: Path) -> list[float]:
    """Return what is said and what is true, without the radio error and then with it."""
    source, _, centre = place.rpartition("@")
    source = source if source.startswith("sample:") else Path(source).resolve()
    create_workspace(root, centre=centre, settings=[f"osm.source='{source}'", f"area.size_m={size_m}"])
    whole = Workspace(root).model
    is_hidden = np.random.default_rng(0).random(len(whole.extract.buildings)) < HIDDEN
    buildings = [
        one._replace(tags={key: text for key, text in one.tags.items() if not key.endswith(("height", "levels"))})
        if hidden
        else one
        for one, hidden in zip(whole.extract.buildings, is_hidden, strict=True)
    ]
    inputs = replace(whole.inputs, params=with_overrides(whole.params, ["osm.source=overpass"]))
    blind = Model(inputs, whole.store, download=lambda _: replace(whole.extract, buildings=buildings))
    said, true = blind.assess(blind.plan), whole.edited([EXACT]).assess(blind.plan)
    return [
        getattr(each, errors).coverage_mean for errors in ("map_error", "map_and_radio_error") for each in (said, true)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("places", nargs="+", metavar="SOURCE@LAT,LON")
    parser.add_argument("--size", type=float, default=300)
    arguments, rows = parser.parse_args(), []
    for place in arguments.places:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(figures(place, arguments.size, Path(folder)))
        print("{}: said {:.1%}, true {:.1%}; with radio error {:.1%}, {:.1%}".format(Path(place).name, *rows[-1]))
    points = 100 * np.abs(np.diff(np.reshape(rows, (-1, 2, 2)))).mean(axis=0).ravel()
    print("Mean absolute difference: {:.1f} points; with radio error {:.1f}".format(*points))
    sys.exit(int(points.max() > MOST_POINTS))


if __name__ == "__main__":
    main()
