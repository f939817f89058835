"""Time and memory of a whole run, and of the changes that should be quick, in a scratch copy of a workspace.

    python benchmarks/stages.py WORKSPACE
    python benchmarks/stages.py WORKSPACE --dvc           the first run by `dvc repro`
    python benchmarks/stages.py WORKSPACE --district      only that run, with ten times the squares and 400 sites

Compile caches should be warm: run the workspace once first.
"""

import argparse
import time
from pathlib import Path

from measure import run_python, run_stage, set_params, variant_of

from irsplan import Workspace
from irsplan.model.placing import devices_of
from irsplan.planning.summary import headline
from irsplan.project.dvc import prepare_dvc

DISTRICT = (
    "area.size_m=1000",
    "base_station={row: 53, column: 46}",
    "target={rows: [26, 71], columns: [26, 71]}",
    "sites.max_count=400",
    "plan.coverage=0.9",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--district", action="store_true")
    parser.add_argument("--dvc", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    arguments = parser.parse_args()
    with variant_of(arguments.workspace, [*(DISTRICT if arguments.district else ()), *arguments.set]) as root:
        prepare_dvc(root)
        first = run_python("-m", "dvc", "repro", cwd=root) if arguments.dvc else run_stage("run", root)
        model = Workspace(root).model
        print(f"First run: {first}; {model.gains.cells:,} squares, {model.gains.sites:,} sites")
        print(*map(headline, model.plans), sep="\n")
        if arguments.district or arguments.dvc:
            return
        print(f"Nothing changed: {run_stage('run', root)}")
        devices = devices_of(model.plan)
        for step_m in (0.5, 1.0):
            started = time.monotonic()
            scenario, installed = model.traced(
                [devices[0]._replace(height_m=devices[0].height_m + step_m), *devices[1:]]
            )
            coverage = scenario.service(installed).covered.mean()
            print(f"A device moved and scored, at {coverage:.1%}: {time.monotonic() - started:.2f} s")
        set_params(root, [f"plan.site_cost={4 * model.params.plan.site_cost}"])
        print(f"A new price: {run_stage('run', root)}")


if __name__ == "__main__":
    main()
