"""The model against two public measurement campaigns, through the irsplan command.

    python benchmarks/measured.py DATA_FOLDER
    python benchmarks/measured.py DATA_FOLDER --only boulder --set trace.rays=100000

The folder holds duke-rsrp.csv, duke.osm.pbf, boulder-path-loss.csv and boulder.geojson; docs/measurements.md says where
they come from. At Duke, an error is the mean of those of four sectors on two phones. Compile caches should be warm.
"""

import argparse
import csv
import itertools
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from irsplan.stages import compare
from measure import Usage, run_stage
from scipy.linalg import cho_factor, cho_solve

import irsplan
from irsplan.files import read_json
from irsplan.model.checks import with_overrides
from irsplan.params.street import Propagation
from irsplan.params.template import render_params
from irsplan.project import outputs
from irsplan.radio.calibration.fit import fit_model
from irsplan.radio.calibration.record import Calibration, Comparison, Score, read_calibration

DUKE_MAST = {"latitude": 35.999186, "longitude": -78.939786}
DUKE_AZIMUTHS = {"A": 212, "B": 212, "C": 30, "D": 30}
BOULDER_MAST = {"latitude": 40.017108, "longitude": -105.279261}


class Site:
    """A workspace for one campaign."""

    def __init__(self, root: Path, changes: Mapping[str, Any], overrides: list[str]) -> None:
        self.root, self._params = root, with_overrides(irsplan.make_params(changes), overrides)
        root.mkdir(parents=True, exist_ok=True)
        for stage in ("fetch", "scene"):
            self.run(stage, {})

    def run(self, command: str, changes: Mapping[str, Any]) -> Usage:
        (self.root / "params.yaml").write_text(render_params(irsplan.make_params(changes, self._params)))
        return run_stage(command, self.root)

    def compare(self, propagation: Mapping[str, Any], **measurements: Any) -> Comparison:
        keys = {f"measurements.{key}": value for key, value in measurements.items()}
        self.run("compare", {f"propagation.{key}": value for key, value in propagation.items()} | keys)
        return Comparison.model_validate(read_json(self.root / compare.COMPARISON))

    def calibrate(self, changes: Mapping[str, Any] | None = None) -> tuple[Calibration, Usage]:
        """Time it from nothing, with the search."""
        shutil.rmtree(self.root / outputs.SCRATCH, ignore_errors=True)
        usage = self.run("calibrate", changes or {})
        return read_calibration(self.root / outputs.CALIBRATION), usage

    def fitted_terms(self) -> Propagation:
        """Fit the terms to all points, even if `calibrate` would keep the given ones."""
        trial = compare.open_trial(self.root, self._params)[0]
        return fit_model(trial, self._params.measurements, np.ones(len(trial.predictor.points), bool)).terms


def duke(data: Path, root: Path, overrides: list[str]) -> Site:
    root.mkdir(parents=True, exist_ok=True)
    rows = [
        f"{name},{DUKE_MAST['latitude']},{DUKE_MAST['longitude']},24,{az},sector" for name, az in DUKE_AZIMUTHS.items()
    ]
    (root / "sectors.csv").write_text("\n".join(["id,latitude,longitude,height_m,azimuth_deg,antenna", *rows]))
    changes = {
        "area": {**DUKE_MAST, "size_m": 1600},
        "osm.source": data / "duke.osm.pbf",
        "radio.frequency_hz": 3.6e9,
        "network.file": "sectors.csv",
        "propagation.model": "street",
        "measurements.file": data / "duke-rsrp.csv",
    }
    return Site(root, changes, overrides)


def boulder(data: Path, root: Path, overrides: list[str]) -> Site:
    changes = {
        "area": {**BOULDER_MAST, "size_m": 400},
        "osm.source": data / "boulder.geojson",
        "radio.frequency_hz": 28.5e9,
        "base_station": {**BOULDER_MAST, "height_m": 2.5},
        "grid.receiver_height_m": 1.6,
        "propagation.model": "street",
        "measurements": {"file": data / "boulder-path-loss.csv", "square_m": 0},
    }
    return Site(root, changes, overrides)


def show(name: str, score: Score, *, after_offsets: bool = False) -> None:
    """Print a row of a Markdown table."""
    key = "rmse_after_offset_db" if after_offsets else "rmse_db"
    parts = [np.mean([getattr(pair, key) for pair in score.pairs])]
    parts += [getattr(part, key) if part else np.nan for part in (score, score.in_sight, score.out_of_sight)]
    bias = "" if after_offsets else f"{score.bias_db:+.2f}"
    print(f"| {name} | {score.points:,} | {bias} | {' | '.join(f'{part:.2f}' for part in parts)} |", flush=True)


def heading(text: str) -> None:
    print(f"\n| {text} | points | bias | mean RMSE of the pairs | RMSE | in sight | out of sight |\n{'|---' * 7}|")


def show_unfitted(site: Site, other: tuple[str, Propagation] | None, *, after_offsets: bool) -> None:
    street = site.compare({})
    scores = {"distance formula": street.baseline, "3GPP TR 38.901": street.tr38901}
    scores |= {"`ideal`": site.compare({"model": "ideal"}), "`street`": street}
    if other:
        scores[f"`street`, with the terms fitted to {other[0]}"] = site.compare(other[1].model_dump())
    if not after_offsets:
        scores["`street`, over 10 m squares"] = site.compare({}, square_m=10)
    for name, score in scores.items():
        show(name, score, after_offsets=after_offsets)
    print(f"\nRows left out, of {street.rows:,}: {street.left_out}")


def show_calibration(name: str, result: Calibration, usage: Usage) -> None:
    heading(f"{name}, held out")
    held = result.held_out
    for score in (held.baseline, held.offsets, held.physical, held.corrected, held.corrected_for_device):
        show(score.name, score)
    print(f"\n{result.status}, in {usage}: {result.propagation}")
    for sector, fit in result.sectors.items():
        print(f"{sector}: {fit}", flush=True)


def kriging_alone_db(points_csv: Path, block_m: float = 50) -> float:
    """Krige each pair's readings with no model, on the same folds: exponential covariance, by maximum likelihood."""
    with points_csv.open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    errors = []
    for pair in sorted({(row["sector"], row["device"]) for row in rows}):
        own = [row for row in rows if (row["sector"], row["device"]) == pair]
        x, y, level = np.array([[row[key] for row in own] for key in ("x_m", "y_m", "measured_gain_db")], float)
        distance, fold = np.hypot(x[:, None] - x, y[:, None] - y), (x // block_m + y // block_m) % 4
        predicted = np.zeros(len(own))
        for held in (fold == each for each in range(4)):
            rest, best = level[~held] - level[~held].mean(), np.inf
            for range_m, nugget in itertools.product((50, 100, 200, 400), (0.01, 0.03, 0.1)):
                covariance = np.exp(-distance[:, ~held] / range_m)
                factor = cho_factor(covariance[~held] + nugget * np.eye(len(rest)))
                weight = cho_solve(factor, rest)
                if (cost := len(rest) * np.log(rest @ weight) + 2 * np.log(factor[0].diagonal()).sum()) < best:
                    best, predicted[held] = cost, level[~held].mean() + covariance[held] @ weight
        errors.append(np.sqrt(np.mean((predicted - level) ** 2)))
    return float(np.mean(errors))


def tenfold(source: Path, target: Path) -> None:
    """Write each row ten times, as further drives would give it: about 3 m away, and 2 dB off."""
    random = np.random.default_rng(0)
    with source.open(newline="") as old, target.open("w", newline="") as new:
        reader = csv.DictReader(old)
        writer = csv.DictWriter(new, reader.fieldnames or ())
        writer.writeheader()
        for row in reader:
            for north, east, level in random.normal(0, (2.7e-5, 3.3e-5, 2), (10, 3)):
                moved = {"latitude": float(row["latitude"]) + north, "longitude": float(row["longitude"]) + east}
                writer.writerow(row | moved | {"rsrp": max(round(float(row["rsrp"]) + level), -140)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=("duke", "boulder"))
    parser.add_argument("--no-tenfold", action="store_true", help="skip timing Duke with ten times the rows")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="make the workspaces in this folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        data, folder = arguments.data.resolve(), (arguments.keep or Path(scratch)).resolve()
        sites = {
            name: make(data, folder / name.lower(), arguments.set)
            for name, make in (("Duke", duke), ("Boulder", boulder))
            if arguments.only in (None, name.lower())
        }
        fits = {}
        for name, site in sites.items():
            show_calibration(name, *site.calibrate())
            fits[name] = site.fitted_terms()
        for name, site in sites.items():
            heading("Duke, with only offsets fitted" if name == "Duke" else "Boulder, with nothing fitted")
            other = next((each for each in fits.items() if each[0] != name), None)
            show_unfitted(site, other, after_offsets=name == "Duke")
        if "Duke" in sites:
            alone_db = kriging_alone_db(sites["Duke"].root / compare.POINTS_CSV)
            print(f"\nDuke, held out, by kriging alone for each pair: {alone_db:.2f} dB", flush=True)
        if "Duke" in sites and not arguments.no_tenfold:
            tenfold(data / "duke-rsrp.csv", Path(scratch) / "tenfold.csv")
            result, usage = sites["Duke"].calibrate({"measurements.file": Path(scratch) / "tenfold.csv"})
            print(f"\nDuke with {result.comparison.rows:,} rows, which make {result.points:,} points: {usage}")


if __name__ == "__main__":
    main()
