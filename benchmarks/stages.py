"""Time and memory of every stage, for a workspace's parameters or for a district around the same centre.

    python benchmarks/stages.py WORKSPACE
    python benchmarks/stages.py WORKSPACE --district      ten times the paper's cells, and 400 sites
    python benchmarks/stages.py WORKSPACE --district --set trace.max_range_m=300

Compile caches should be warm: run the workspace once first.
"""

import argparse
import shutil
from pathlib import Path

from irsplan.stages.context.tables import read_links
from irsplan.stages.flow import graph, outputs
from measure import run_stage, variant_of

from irsplan import load_params
from irsplan.planning.storage import read_plan
from irsplan.planning.summary import headline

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
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="copy the results to this new folder")
    arguments = parser.parse_args()
    with variant_of(arguments.workspace, [*(DISTRICT if arguments.district else ()), *arguments.set]) as root:
        usage = {}
        for stage in ("check", *(stage.command.removeprefix("irsplan ") for stage in graph.PIPELINE)):
            usage[stage] = run_stage(stage, root)
            print(f"{stage}: {usage[stage]}", flush=True)
        layout, paths = read_links(root, load_params(root / "params.yaml"))
        links = sum(table.link_gain().size for table in vars(paths).values())
        print(f"{len(layout.cells.row):,} cells, {len(layout.sites.site_id):,} sites, {links:,} links")
        tracing_s = sum(each.seconds for stage, each in usage.items() if stage.startswith(("layout", "trace")))
        print(f"Layout and tracing: {tracing_s:.0f} s, {1000 * tracing_s / links:.2f} ms a link")
        print(f"In all: {sum(each.seconds for each in usage.values()):.0f} s")
        for path in sorted((root / outputs.PLANS).iterdir()):
            print(headline(read_plan(path)))
        if arguments.keep:
            shutil.copytree(root, arguments.keep)


if __name__ == "__main__":
    main()
