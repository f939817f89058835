"""Time and memory of `fetch` and `scene` on a made-up city of many buildings.

python benchmarks/scene.py [--buildings 100000] [--trees 1000000]
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

import numpy as np
from measure import run_stage

from irsplan.inputs.frame import LocalFrame

CENTRE = (48.0, 11.0)
PLOT_M = 14.0
BOX = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
ELL = np.array([[0, 0], [1, 0], [1, 0.5], [0.6, 0.5], [0.6, 1], [0, 1], [0, 0]])


def write_city(root: Path, count: int, least_m: float) -> float:
    """Write a workspace, and return its size. Streets of terraces of five alternate with turned, L-shaped houses."""
    random, frame = np.random.default_rng(0), LocalFrame(*CENTRE)
    side = math.ceil(math.sqrt(count))
    features = []
    for number in range(count):
        row, column = divmod(number, side)
        corner = (np.array([column + column // 5 / 2, row * 1.1]) - side * 0.55) * PLOT_M
        if row % 2:
            ring = corner + BOX * [PLOT_M, random.uniform(7, 11)]
        else:
            turn = random.uniform(0, 0.2)
            ring = corner + (ELL * random.uniform(7, 10, 2)) @ [[1, turn], [-turn, 1]]
        latitude, longitude = frame.to_geographic(*ring.T)
        tags = {"building": "yes", **({"height": f"{random.uniform(4, 30):.1f}"} if number % 3 else {})}
        geometry = {"type": "Polygon", "coordinates": [np.column_stack([longitude, latitude]).round(7).tolist()]}
        features.append({"type": "Feature", "id": f"way/{number}", "properties": tags, "geometry": geometry})
    (root / "city.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    size_m = max(least_m, 100 * math.ceil(side * PLOT_M * 1.1 / 100))
    (root / "params.yaml").write_text(
        f"area: {{latitude: {CENTRE[0]}, longitude: {CENTRE[1]}, size_m: {size_m}}}\n"
        "osm: {source: city.geojson}\ngrid: {cell_m: 50}\n"
        "base_station: {row: 1, column: 1}\ntarget: {rows: [1, 2], columns: [1, 2]}\n"
    )
    return size_m


def write_trees(root: Path, count: int, size_m: float) -> None:
    random = np.random.default_rng(1)
    latitude, longitude = LocalFrame(*CENTRE).to_geographic(*random.uniform(-size_m / 2, size_m / 2, (2, count)))
    rows = np.column_stack([latitude, longitude, random.uniform(4, 25, count), random.uniform(3, 12, count)])
    np.savetxt(root / "trees.csv", rows, "%.7f,%.7f,%.1f,%.1f", header="lat,lon,height,spread", comments="")
    with (root / "params.yaml").open("a") as stream:
        stream.write("vegetation: {source: trees.csv}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buildings", type=int, default=100_000)
    parser.add_argument("--trees", type=int, default=0)
    count, trees = vars(parser.parse_args()).values()
    with tempfile.TemporaryDirectory() as scratch:
        size_m = write_city(Path(scratch), count, least_m=5 * math.isqrt(trees))
        if trees:
            write_trees(Path(scratch), trees, size_m)
        for stage in ("fetch", "scene"):
            print(f"{stage}, {count:,} buildings, {trees:,} trees: {run_stage(stage, Path(scratch))}")


if __name__ == "__main__":
    main()
