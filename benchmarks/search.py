"""What the limits of the path search change: links, and the cost of the plan.

    python benchmarks/search.py WORKSPACE                        rays, diffractions, reflections and range in turn
    python benchmarks/search.py WORKSPACE trace.prune_db=10      these changes instead, one at a time
    python benchmarks/search.py WORKSPACE --depth                the full search: no link skipped, 100,000 rays
    python benchmarks/search.py WORKSPACE --against OTHER        a workspace that holds such a search already

Each change is traced in a scratch copy and set beside the workspace's own results, which must be up to date.
Without a flag, it first checks every stored path, and traces a sample of the links in both directions.
"""

import argparse
from pathlib import Path

import numpy as np
import shapely
from measure import run_stage, variant_of

import irsplan
from irsplan.arrays import Floats
from irsplan.project import outputs
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import TraceSettings
from irsplan.world.mesh import load_mesh

FULL_DEPTH = ("trace.skip_db=null", "trace.rays=100000")
CHANGES = (
    "trace.diffractions=0",
    "trace.diffractions=1",
    "trace.double_reflections=0",
    "trace.double_reflections=2",
    "trace.max_range_m=100",
)
MOVED_DB, SHARE = 0.5, 0.1
SKIN_M = 0.06  # the mesher may move a wall by 5 cm


def shares_of_threshold(root: Path, params: irsplan.Params) -> dict[str, Floats]:
    """Return what each link gives a cell: directly, and by the largest surface in each state."""
    gains, radio, surface = irsplan.read_gains(root / outputs.GAINS), params.radio, params.surface
    budget = 10 ** ((radio.tx_power_dbm + radio.rx_gain_dbi - params.plan.min_power_dbm) / 10)
    focus = (surface.max_tiles * surface.elements_per_tile) ** 2 * 10 ** (-surface.loss_db / 10)
    return {"direct": budget * gains.beta, "by a surface": budget * focus * gains.kappa}


def moved(before: Floats, after: Floats, least: float) -> str:
    strong = np.maximum(before, after) >= least
    with np.errstate(divide="ignore"):
        far = np.abs(10 * np.log10(after[strong] / before[strong])) > MOVED_DB
    return f"{far.sum():,} of {far.size:,} ({far.mean():.2%}) move by over {MOVED_DB} dB"


def compare(own: Path, other: Path) -> None:
    params = irsplan.load_params(own / "params.yaml")
    before, after = (shares_of_threshold(root, params) for root in (own, other))
    print(f"  {plan_of(other)}")
    for kind, shares in before.items():
        if shares.shape == after[kind].shape:
            print(f"  Links {kind} that can give {SHARE:g} of the threshold: {moved(shares, after[kind], SHARE)}")
        else:
            print(f"  The tables {kind} hold other sites or cells: {shares.shape} and {after[kind].shape}")


def plan_of(root: Path) -> str:
    params = irsplan.load_params(root / "params.yaml")
    plan = irsplan.solve(irsplan.read_gains(root / outputs.GAINS), params, folder=root)
    return f"{plan.coverage_before:.1%} before, {plan.coverage:.1%} after, cost {plan.cost:g} ({plan.status})"


def check_paths(root: Path, paths: irsplan.PathTable) -> None:
    """Print what must hold for every path, and how far links change when their ends are swapped."""
    params = irsplan.load_params(root / "params.yaml")
    mesh, start = load_mesh(root / outputs.SCENE, params.radio.frequency_hz), paths.vertex_start
    free_space = mesh.wavelength_m / (4 * np.pi * paths.length_m)
    heads = np.insert(paths.vertices_m, start[:-1], paths.sources_m[paths.source], axis=0)
    tails = np.insert(paths.vertices_m, start[1:], paths.receivers_m[paths.receiver], axis=0)
    wrong = np.sum(~(np.abs(paths.gain) <= free_space * 1.000001))
    print(f"{len(paths):,} site–cell paths: {wrong} NaN or above free space")
    print(f"  {legs_in_solids(root, heads, tails)} of {len(heads):,} legs pass through a solid")

    sample = slice(None, None, max(len(paths.sources_m) // 60, 1))
    scene, search = Scene(mesh), TraceSettings.of(params.trace, "sites", "full", mesh.frequency_hz)
    forth = scene.paths(search, paths.sources_m[sample], paths.receivers_m).link_gain()
    back = scene.paths(search, paths.receivers_m, paths.sources_m[sample]).link_gain().T
    print("Links above −130 dB, with their ends swapped:", moved(forth, back, 1e-13))


def legs_in_solids(root: Path, heads: Floats, tails: Floats) -> int:
    """Judge by the footprints and heights, not by the mesh and the ray caster that the tracer uses."""
    solids = irsplan.Workspace(root).model.world.solids
    through, step = np.zeros(len(heads), np.bool_), tails - heads
    tree = shapely.STRtree(shapely.linestrings(np.stack([heads, tails], axis=1)[..., :2]))
    for solid in solids:
        core = solid.footprint.buffer(-SKIN_M)
        near = tree.query(core, "intersects")
        with np.errstate(divide="ignore"):
            levels = (
                np.array([[solid.base_z_m + SKIN_M], [solid.top_z_m - solid.pitch_m - SKIN_M]]) - heads[near, 2]
            ) / step[near, 2]
        low, high = np.sort(levels, axis=0).clip(0, 1)
        between = np.stack([heads[near] + share[:, None] * step[near] for share in (low, high)], axis=1)
        through[near] |= (low < high) & shapely.intersects(core, shapely.linestrings(between[..., :2]))
    return int(through.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", default=CHANGES)
    parser.add_argument("--depth", action="store_true")
    parser.add_argument("--against", type=Path, metavar="OTHER")
    arguments = parser.parse_args()
    own = arguments.workspace
    print(f"As it stands: {plan_of(own)}")
    if arguments.against:
        compare(own, arguments.against)
        return
    if not arguments.depth:
        check_paths(own, irsplan.PathTable.load(own / outputs.SITE_CELL_PATHS))
    for changes in [FULL_DEPTH] if arguments.depth else [[change] for change in arguments.changes]:
        with variant_of(own, changes) as root:
            print(f"{' '.join(changes)}: {run_stage('trace', root)}", flush=True)
            run_stage("kappa", root)
            compare(own, root)


if __name__ == "__main__":
    main()
