"""The map: its speed beside Sionna's radio map, how far it is from `predict`, and a whole town.

    python benchmarks/maps.py sionna WORKSPACE      CPU time of the search, of `irsplan map` and of Sionna's solver
    python benchmarks/maps.py accuracy WORKSPACE    a sample of squares against `predict`
    python benchmarks/maps.py town DIR --osm FILE   makes a workspace of 5 km with 60 made-up masts, and maps it

The first takes a workspace with one mast. With `--plan`, the last also plans the ten worst holes, from the demo's price
list. With `--size-m`, the town is smaller, and has as many masts for its area.
"""

import argparse
import resource
import shutil
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyogrio
from measure import run_stage, variant_of
from scipy.cluster.vq import kmeans2

import irsplan
from irsplan.inputs.scenes import open_scene
from irsplan.project import outputs
from irsplan.radio.search import Ends
from irsplan.tracing.scene import Scene

SAMPLES, DEPTH = 10**7, 5
DEMO_PRICES = Path(irsplan.__file__).with_name("project") / "demo" / "prices.csv"
TOWN = """area: {{name: Town, latitude: {latitude}, longitude: {longitude}, size_m: {size_m}, margin_m: 50}}
osm: {{source: "{source}"}}
radio: {{frequency_hz: 3.5e9, load: 0.5}}
target: {{holes: 10}}
catalogue: {{file: prices.csv}}
mounts: {{wall: {{cost: 3000, yearly_cost: 600}}, pole: {{cost: 1500, yearly_cost: 300}}}}
"""


def cpu_s(work: Callable[[], object]) -> float:
    """Count this process, with all its threads, and its children."""

    def used() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started = used()
    work()
    return used() - started


def beside_sionna(workspace: Path) -> None:
    with variant_of(workspace, []) as root:
        cold_s = cpu_s(lambda: run_stage("map", root))
        shutil.rmtree(root / outputs.STORE)
        run_stage("scene", root)
        whole_s = cpu_s(lambda: run_stage("map", root))
        model = irsplan.Workspace(root).model
        search, masts_m, squares_m = model.map.route.search, model.sectors.position_m, model.map.squares.position_m
        ends = Ends(masts_m, np.zeros((0, 3)), squares_m)
        search.direct(Scene(model.scene.mesh), ends._replace(cells_m=squares_m[:9]))  # loads the compiled code
        scene = Scene(model.scene.mesh)
        prepared_s = cpu_s(lambda: search.direct(scene, Ends(masts_m + 1, ends.sites_m, squares_m[:1])))
        search_s = cpu_s(lambda: search.direct(scene, ends))
        theirs = open_scene(root / outputs.SCENE, search.frequency_hz, merge_shapes=True)
    import sionna.rt as rt

    theirs.tx_array = theirs.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    theirs.add(rt.Transmitter("mast", masts_m[0].tolist()))
    size_m, grid = model.params.area.size_m, model.params.grid
    plane = {"center": [0, 0, grid.receiver_height_m], "orientation": [0, 0, 0], "size": [size_m, size_m]}

    def solve(samples: int) -> object:
        limits = {"samples_per_tx": samples, "max_depth": DEPTH, "diffraction": True, "refraction": False}
        return rt.RadioMapSolver()(theirs, **plane, cell_size=[grid.cell_m] * 2, **limits).path_gain.numpy()

    solve(10_000)  # likewise
    sionna_s = cpu_s(lambda: solve(SAMPLES))
    print(f"{len(squares_m):,} squares. CPU seconds, and Sionna's over them:")
    timed = {"RadioMapSolver": sionna_s, "search": search_s, "search with its geometry": search_s + prepared_s}
    for name, seconds in (timed | {"map, after scene": whole_s, "map, from the file": cold_s}).items():
        print(f"  {name:25} {seconds:6.2f} {sionna_s / seconds:6.1f}")


def accuracy(workspace: Path, count: int) -> None:
    model = irsplan.Workspace(workspace).model
    squares = model.map.squares
    chosen = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(~squares.on_roof))[:count])
    exact = model.predict(squares.position_m[chosen, :2], np.full(len(chosen), np.nan)).columns()
    mapped, heard = model.map.service(chosen), exact["power_dbm"] > -100
    print(f"{heard.sum():,} of {len(chosen):,} squares are above −100 dBm. The map less `predict`:")
    for name in ("power_dbm", "sinr_db"):
        error_db = (getattr(mapped, name) - exact[name])[heard]
        within = ", ".join(f"{np.mean(np.abs(error_db) <= most):.1%} within {most} dB" for most in (1, 3))
        print(f"  {name}: {within}; median {np.median(error_db):.2f} dB")


def town(root: Path, source: Path, size_m: int, commands: list[str]) -> None:
    """Masts are spread evenly over the built ground, each on the tallest building near its place."""
    shutil.rmtree(root / outputs.STORE, ignore_errors=True)
    root.mkdir(parents=True, exist_ok=True)
    longitude, latitude = np.reshape(pyogrio.read_info(source)["total_bounds"], (2, 2)).mean(axis=0).round(4)
    params = TOWN.format(latitude=latitude, longitude=longitude, size_m=size_m, source=source.resolve().as_posix())
    shutil.copyfile(DEMO_PRICES, root / "prices.csv")
    (root / "params.yaml").write_text(params + "base_station: {x_m: 0, y_m: 0, height_m: 300}\n")
    solids = irsplan.Workspace(root).model.world.solids
    spots_m = np.array([solid.footprint.representative_point().coords[0] for solid in solids])
    heights_m, random = np.array([solid.height_m for solid in solids]), np.random.default_rng(0)
    rows = ["id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,antenna,gain_dbi"]
    blocks_m = np.unique(spots_m // 100, axis=0) * 100 + 50
    for mast, place_m in enumerate(kmeans2(blocks_m, round(60 * (size_m / 5000) ** 2), minit="++", seed=0)[0]):
        distance_m = np.hypot(*(spots_m - place_m).T)
        roof = np.argmax(heights_m * (distance_m <= distance_m.min() + 50))
        (x_m, y_m), height_m = spots_m[roof], max(heights_m[roof] + 6, 25)
        for turn, azimuth_deg in zip("ABC", random.integers(120) + np.array([0, 120, 240]), strict=True):
            rows.append(f"M{mast + 1}{turn},{x_m:.1f},{y_m:.1f},{height_m:.1f},{azimuth_deg},6,46,sector,17")
    (root / "sectors.csv").write_text("\n".join(rows) + "\n")
    (root / "params.yaml").write_text(params + "network: {file: sectors.csv}\n")
    shutil.rmtree(root / outputs.STORE)
    for command in commands:
        usage = []
        seconds = cpu_s(lambda usage=usage, command=command: usage.append(run_stage(command, root)))
        print(f"irsplan {command}: {usage[0]}, {seconds:.0f} CPU seconds", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["sionna", "accuracy", "town"])
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--squares", type=int, default=400, help="the size of the sample")
    parser.add_argument("--osm", type=Path, help="the town's buildings")
    parser.add_argument("--size-m", type=int, default=5000)
    parser.add_argument("--plan", action="store_true")
    arguments = parser.parse_args()
    if arguments.case == "sionna":
        beside_sionna(arguments.workspace)
    elif arguments.case == "accuracy":
        accuracy(arguments.workspace, arguments.squares)
    else:
        town(arguments.workspace, arguments.osm, arguments.size_m, ["map", "run" if arguments.plan else "map"])


if __name__ == "__main__":
    main()
