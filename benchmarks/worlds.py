"""Time a new workspace from `init` to its plan and report, on terrain or in a Sionna RT scene.

    python benchmarks/worlds.py munich etoile san_francisco campus.xml
    python benchmarks/worlds.py --osm monaco.osm.pbf --at 43.7350,7.4210 --terrain N43E007.hgt.zip

The second form runs one layout twice: on the terrain, and flat.
"""

import argparse
import importlib.util
import json
import shutil
import tempfile
import time
from pathlib import Path

from measure import run_python

from irsplan import load_params
from irsplan.model.checks import with_overrides
from irsplan.params.reference import render_params


def plan(name: str, root: Path) -> None:
    started = time.time()
    usage = run_python("-m", "irsplan", "run", str(root))
    metrics = json.loads((root / "results/metrics.json").read_text())
    shown = ", ".join(f"{key} {metrics[key]}" for key in ("cells", "sites", "status", "cost", "coverage_after"))
    to_plan_s = (root / "results/plan.json").stat().st_mtime - started
    print(f"{name}: {to_plan_s:.0f} s to the plan, {usage} with the assessment and the report; {shown}", flush=True)


def scene_file(name: str) -> Path:
    """Find one of Sionna RT's own scenes without importing it."""
    sionna = importlib.util.find_spec("sionna")
    own = [Path(folder, "rt/scenes", name, f"{name}.xml") for folder in sionna.submodule_search_locations]
    return next((path for path in own if path.is_file()), Path(name)).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="*")
    for flag in ("--osm", "--terrain", "--keep"):
        parser.add_argument(flag, type=lambda name: Path(name).resolve())
    parser.add_argument("--at")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    settings = [f"--set={setting}" for setting in arguments.set]
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        for name in arguments.scenes:
            root = folder / Path(name).stem
            run_python("-m", "irsplan", "init", str(root), "--scene", str(scene_file(name)), *settings)
            plan(name, root)
        if arguments.terrain:
            hilly, flat = folder / "terrain", folder / "flat"
            place = "--osm", str(arguments.osm), "--at", arguments.at, f"--set=terrain.file={arguments.terrain}"
            run_python("-m", "irsplan", "init", str(hilly), *place, *settings)
            shutil.copytree(hilly, flat)
            level = with_overrides(load_params(hilly / "params.yaml"), ["terrain.file=null"])
            (flat / "params.yaml").write_text(render_params(level))
            plan("on the terrain", hilly)
            plan("flat", flat)


if __name__ == "__main__":
    main()
