"""Both engines on one scene: time, memory and agreement.

python benchmarks/tracer.py WORKSPACE     times the whole `irsplan trace`, and Sionna on a sample of its sources
python benchmarks/tracer.py munich        compares paths in one of Sionna RT's own scenes
"""

import argparse
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from agreement import Agreement
from measure import run_stage, variant_of

from irsplan import load_params
from irsplan.arrays import Floats
from irsplan.inputs.scenes import open_scene
from irsplan.machine.llvm import ensure_llvm
from irsplan.project import outputs
from irsplan.store import Store
from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import PathTable
from irsplan.tracing.scene import Scene, trace_paths
from irsplan.tracing.settings import Job, TraceSettings
from irsplan.world.mesh import Mesh, load_mesh

ONE_EDGE = TraceSettings(diffractions=1)
SIONNA = replace(ONE_EDGE, engine="sionna", prune_db=200, floor_db=-250)  # all that it finds


def compare(mesh: Mesh, sources_m: Floats, receivers_m: Floats) -> float:
    """Print how the engines agree, and return Sionna's mean time for one source."""
    engine, sionna, agreement, seconds = NativeEngine(mesh, Store()), Scene(mesh), Agreement(), []
    job = Job(mesh, ONE_EDGE, sources_m, receivers_m)
    sionna.paths(replace(SIONNA, rays=10_000), sources_m[0], receivers_m)  # warms its compile cache
    # Finish ours first: while it traces, it keeps Dr.Jit to one thread, which would slow Sionna down.
    for source, ours in list(engine.trace(job, range(len(sources_m)), lambda _: None)):
        started = time.monotonic()
        theirs = sionna.paths(SIONNA, sources_m[source], receivers_m)
        seconds.append(time.monotonic() - started)
        agreement.add(engine, theirs, ours, ONE_EDGE)
    print(f"{len(sources_m)} sources, {len(receivers_m)} receivers: {agreement}")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
    print(f"Sionna, 10^6 samples: {np.mean(seconds):.1f} s a source ({spread}), {peak_gb:.2f} GB")
    return float(np.mean(seconds))


def whole_stage(workspace: Path, sample: int) -> None:
    frequency_hz, usage = load_params(workspace / "params.yaml").radio.frequency_hz, {}
    for diffractions in (2, 1):
        with variant_of(workspace, [f"trace.diffractions={diffractions}", "trace.engine=native"]) as root:
            trace_paths(root / outputs.SCENE, [0, 0, 300], [9, 9, 300])  # warms the compile cache
            usage[diffractions] = run_stage("trace", root)
            mesh = load_mesh(root / outputs.SCENE, frequency_hz)
            mesh = replace(mesh, scene=open_scene(root / outputs.SCENE, frequency_hz, merge_shapes=True))
            direct, sites_m = (
                PathTable.load(root / outputs.MAST_CELL_PATHS),
                PathTable.load(root / outputs.SITE_CELL_PATHS).sources_m,
            )
    spread = np.linspace(0, len(sites_m) - 1, sample - 1).round().astype(int)
    print(f"Sample: the base station, and site points {spread.tolist()} of {len(sites_m)}")
    each = compare(mesh, np.vstack([direct.sources_m, sites_m[spread]]), direct.receivers_m)
    sionna = each * (len(sites_m) + 1)
    print(f"Sionna, scaled to {len(sites_m) + 1} sources: {sionna:.0f} s")
    for diffractions in (1, 2):
        ratio = sionna / usage[diffractions].seconds
        print(f"Native, whole stage, {diffractions} diffractions: {usage[diffractions]}, {ratio:.0f} times faster")


def outdoor_points(mesh: Mesh, count: int, heights_m: tuple[float, float], seed: int) -> Floats:
    """Seeded points under the open sky, within 150 m of the scene's origin."""
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(-150, 150, (20 * count, 2)), rng.uniform(*heights_m, 20 * count)])
    skyward = np.ascontiguousarray(np.hstack([points, np.tile([0, 0, 1000], (len(points), 1))]).T, np.float32)
    return points[~Caster(mesh.corners_m).blocked(skyward)][:count]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", help="a workspace, or munich, etoile or florence")
    parser.add_argument("--sources", type=int, default=8, help="how many sources Sionna traces")
    arguments = parser.parse_args()
    if Path(arguments.scene).is_dir():
        whole_stage(Path(arguments.scene), arguments.sources)
        return
    ensure_llvm()
    import sionna.rt

    mesh = load_mesh(getattr(sionna.rt.scene, arguments.scene), 2.8e9)
    compare(mesh, outdoor_points(mesh, arguments.sources, (10, 35), 1), outdoor_points(mesh, 100, (1.5, 1.5), 2))


if __name__ == "__main__":
    main()
