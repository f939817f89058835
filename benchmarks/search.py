"""What the limits of the path search change: links, and the cost of the plan.

    python benchmarks/search.py WORKSPACE                        rays, diffractions, reflections and range in turn
    python benchmarks/search.py WORKSPACE trace.prune_db=10      these changes instead, one at a time

Each change is traced in a scratch copy and set beside the workspace's own results, which must be up to date.
It first traces a sample of the workspace's links the other way round, and checks every stored path.
"""

import argparse
from pathlib import Path

import numpy as np
import shapely
from measure import run_stage, variant_of

import irsplan
from irsplan.inputs.frame import LocalFrame
from irsplan.radio.links import Links
from irsplan.stages import outputs
from irsplan.stages.kappa import read_traced
from irsplan.tracing.kernel import Floats
from irsplan.tracing.mesh import load_mesh
from irsplan.world.solids import read_solids

CHANGES = (
    "trace.rays=400000",
    "trace.diffractions=0",
    "trace.diffractions=1",
    "trace.double_reflections=0",
    "trace.double_reflections=2",
    "trace.max_range_m=100",
)
STRONG_DB, MOVED_DB = -130, 0.5
SKIN_M = 0.06  # the mesher may move a wall by 5 cm


def link_gains(links: Links) -> Floats:
    return np.concatenate([table.link_gain().ravel() for table in vars(links).values()])


def difference(before: Floats, after: Floats) -> str:
    strong = np.maximum(before, after) > 10 ** (STRONG_DB / 10)
    with np.errstate(divide="ignore"):
        moved_db = np.abs(10 * np.log10(after[strong] / before[strong]))
    return (
        f"{np.count_nonzero(after):,} of {after.size:,} links have a path; of {strong.sum():,} above {STRONG_DB} dB, "
        f"{np.sum(moved_db > MOVED_DB):,} ({np.mean(moved_db > MOVED_DB):.2%}) move by over {MOVED_DB} dB, "
        f"at most {moved_db.max():.2f} dB"
    )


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
    print(f"  {legs_in_solids(root, params, heads, tails)} of {len(heads):,} legs pass through a solid")

    sample = slice(None, None, max(len(paths.sources_m) // 60, 1))
    search = params.trace.model_dump(exclude={"max_range_m"})
    back = irsplan.trace_paths(
        mesh.scene, paths.receivers_m, paths.sources_m[sample], frequency_hz=mesh.frequency_hz, **search
    )
    print("Ends swapped:", difference(paths.link_gain()[sample].ravel(), back.link_gain().T.ravel()))


def legs_in_solids(root: Path, params: irsplan.Params, heads: Floats, tails: Floats) -> int:
    """Judge by the footprints and heights, not by the mesh and the ray caster that the tracer uses."""
    solids = read_solids(root / outputs.SOLIDS, LocalFrame(params.area.latitude, params.area.longitude))
    through, step = np.zeros(len(heads), np.bool_), tails - heads
    tree = shapely.STRtree(shapely.linestrings(np.stack([heads, tails], axis=1)[..., :2]))
    for solid in solids:
        core = solid.footprint.buffer(-SKIN_M)
        near = tree.query(core, "intersects")
        with np.errstate(divide="ignore"):
            levels = (np.array([[solid.min_height_m + SKIN_M], [solid.height_m - SKIN_M]]) - heads[near, 2]) / step[
                near, 2
            ]
        low, high = np.sort(levels, axis=0).clip(0, 1)
        between = np.stack([heads[near] + share[:, None] * step[near] for share in (low, high)], axis=1)
        through[near] |= (low < high) & shapely.intersects(core, shapely.linestrings(between[..., :2]))
    return int(through.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", default=CHANGES)
    arguments = parser.parse_args()
    links = read_traced(arguments.workspace)[1]
    check_paths(arguments.workspace, links.site_cell)
    own = link_gains(links)
    print(
        f"As it stands: {np.count_nonzero(own):,} of {own.size:,} links have a path\n  {plan_of(arguments.workspace)}"
    )
    for change in arguments.changes:
        with variant_of(arguments.workspace, [change]) as root:
            usage = run_stage("trace", root)
            run_stage("kappa", root)
            print(f"{change}: {usage}\n  {difference(own, link_gains(read_traced(root)[1]))}", flush=True)
            print(f"  {plan_of(root)}", flush=True)


if __name__ == "__main__":
    main()
