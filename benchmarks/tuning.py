"""The tuner's beam against tuning one sector at a time, and the time of `irsplan tune` once the paths are known.

python benchmarks/tuning.py WORKSPACE [--set KEY=VALUE]
"""

import argparse
from dataclasses import replace
from pathlib import Path

from measure import run_stage, set_params, variant_of

from irsplan import Workspace
from irsplan.remedies.harm import outside
from irsplan.remedies.tuning import tuner_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    arguments = parser.parse_args()
    with variant_of(arguments.workspace, [*arguments.set, "plan.max_harm=0"]) as root:
        run_stage("tune", root)
        set_params(root, ["plan.max_harm=0.01", *arguments.set])
        print(f"irsplan tune: {run_stage('tune', root)}")
        model = Workspace(root).model.today
        tuner = tuner_of(model)[0]
        for harm in (0.01, 0.03, 1):
            limited = replace(tuner, may_lose=int(harm * outside(model).sum()))
            alone, beam = limited.best(width=1), limited.best()
            print(
                f"harm up to {harm:.0%}: one sector at a time covers {alone.coverage:.1%}, the beam {beam.coverage:.1%}"
            )


if __name__ == "__main__":
    main()
