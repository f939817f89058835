"""How a workspace's plan holds in drawn cities, and what a robust plan costs.

    python benchmarks/doubt.py WORKSPACE             time `assess`, and hold it against the plan with every σ at 0
    python benchmarks/doubt.py WORKSPACE --robust    plan for 95 % without radio error, and assess in 16 other cities

Run the workspace first. It is copied, and stays as it is.
"""

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from measure import run_stage

from irsplan import load_params
from irsplan.model.checks import with_overrides
from irsplan.params.template import render_params
from irsplan.planning.storage import read_plan
from irsplan.planning.summary import headline
from irsplan.project import outputs
from irsplan.uncertainty.record import details, read_assessment

ROBUST = ("plan.robust=true", "plan.coverage=0.95", "uncertainty.cities=16")
SIGMAS = ("guessed_height_sigma", "levels_height_sigma", "known_height_sigma", "shift_sigma_m", "turn_sigma_deg")
CERTAIN = (*(f"uncertainty.{key}=0" for key in (*SIGMAS, "receiver_spread")), "uncertainty.cities=1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "workspace"
        shutil.copytree(arguments.workspace, root, ignore=shutil.ignore_patterns(".irsplan", ".git", "tmp"))
        if arguments.robust:
            run(root, [*ROBUST, "uncertainty.radio_error=false", *arguments.set], "solve", "assess")
        else:
            run(root, arguments.set, "assess")
            print("With every σ at 0:")
            run(root, [*CERTAIN, "uncertainty.radio_error=false"], "assess")


def run(root: Path, settings: Sequence[str], *stages: str) -> None:
    (root / "params.yaml").write_text(render_params(with_overrides(load_params(root / "params.yaml"), settings)))
    usage = {stage: run_stage(stage, root) for stage in stages}
    print(*(f"{stage}: {used}" for stage, used in usage.items()), sep="\n")
    print(f"In all: {sum(used.seconds for used in usage.values()):.0f} s")
    print(headline(read_plan(root / outputs.PLAN)))
    if assessment := read_assessment(root / outputs.ASSESSMENT):
        for name in ("map_error", "map_and_radio_error")[: 2 if assessment.radio_error else 1]:
            coverage = getattr(assessment, name)
            print(f"{name}: mean {coverage.coverage_mean:.1%}, 5th percentile {coverage.coverage_low:.1%}")
        print(*details(assessment), sep="\n", flush=True)


if __name__ == "__main__":
    main()
