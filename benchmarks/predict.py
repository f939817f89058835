"""Time `irsplan predict` for 2,000 points and six sectors on three masts, in central Helsinki.

python benchmarks/predict.py
"""

import tempfile
from pathlib import Path

import numpy as np
from measure import run_python, run_stage

import irsplan
from irsplan.layout.obstacles import place_points

MASTS = {"a": (65, -65, 35), "b": (-150, 120, 45), "c": (170, 160, 45)}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        sectors = (
            f"{name}{azimuth},{x},{y},{z},{azimuth},4,43,sector,17,7"
            for name, (x, y, z) in MASTS.items()
            for azimuth in (90, 270)
        )
        header = "id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,antenna,gain_dbi,vertical_beamwidth_deg"
        (root / "sectors.csv").write_text("\n".join([header, *sectors]))
        run_python("-m", "irsplan", "init", scratch, "--city", "helsinki", "--set", "network.file=sectors.csv")
        for stage in ("fetch", "scene"):
            run_stage(stage, root)
        np.savetxt(root / "points.csv", outdoor_points(root, 2000), "%.2f", ",", header="x_m,y_m", comments="")
        print(f"2,000 outdoor points: {run_stage('predict points.csv --json', root)}")


def outdoor_points(root: Path, count: int) -> np.ndarray:
    model, points_m = irsplan.Workspace(root).model, np.random.default_rng(0).uniform(-250, 250, (4 * count, 2))
    indoors = place_points(model.obstacles, points_m.round(2), np.full(len(points_m), np.nan), model.params.grid)[1]
    return points_m[~indoors][:count]


if __name__ == "__main__":
    main()
