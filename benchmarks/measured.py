"""The street model and its calibration against drive tests in five cities.

    python benchmarks/measured.py DATA_FOLDER [--keep DIR]      the defaults, the level, and each city left out in turn
    python benchmarks/measured.py DATA_FOLDER --calibrate       `calibrate` against offsets with plain kriging

docs/measurements.md says where the data come from. The folder holds duke-rsrp.csv, duke.osm.pbf, boulder-path-loss.csv
and boulder.geojson, and the workspaces dortmund/, salt-lake-city/ and chengdu/mast-*/.
"""

import argparse
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import yaml
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import least_squares

import irsplan
from irsplan.model.model import Model
from irsplan.params.propagation import Propagation
from irsplan.radio.calibration.calibrate import calibrate
from irsplan.radio.calibration.comparison import Trial
from irsplan.radio.calibration.fit import TERMS
from irsplan.radio.calibration.record import Score

DUKE = {"latitude": 35.999186, "longitude": -78.939786}
BOULDER = {"latitude": 40.017108, "longitude": -105.279261}
SETTINGS = {
    "duke": {
        "area": {**DUKE, "size_m": 1600},
        "osm": {"source": "duke.osm.pbf"},
        "radio": {"frequency_hz": 3.6e9},
        "network": {"file": "sectors.csv"},
        "measurements": {"file": "duke-rsrp.csv"},
    },
    "boulder": {
        "area": {**BOULDER, "size_m": 400},
        "osm": {"source": "boulder.geojson"},
        "radio": {"frequency_hz": 28.5e9},
        "base_station": {**BOULDER, "height_m": 2.5},
        "grid": {"receiver_height_m": 1.6},
        "measurements": {"file": "boulder-path-loss.csv", "square_m": 0},
    },
}
CITIES = ("duke", "dortmund", "salt-lake-city", "chengdu", "boulder")
Trials = Mapping[str, list[Trial]]  # by city


def workspaces(data: Path, city: str, folder: Path) -> list[Path]:
    root = folder / city
    if city not in SETTINGS:
        shutil.copytree(data / city, root, copy_function=shutil.copyfile, dirs_exist_ok=True)
        for each in (root, *root.glob("mast-*")):
            each.chmod(0o755)
        return sorted(root.glob("mast-*")) or [root]
    root.mkdir(parents=True, exist_ok=True)
    for file in data.glob(f"{city}*"):
        shutil.copyfile(file, root / file.name)
    (root / "params.yaml").write_text(yaml.safe_dump(SETTINGS[city]))
    if city == "duke":
        aims = {"A": 212, "B": 212, "C": 30, "D": 30}
        rows = [f"{name},{DUKE['latitude']},{DUKE['longitude']},24,{aim},sector" for name, aim in aims.items()]
        (root / "sectors.csv").write_text("\n".join(["id,latitude,longitude,height_m,azimuth_deg,antenna", *rows]))
    return [root]


def error_db(city: str, score: Score) -> float:
    """With an offset for each sector and phone, except in Boulder. At Duke, it is the mean of the eight errors."""
    if city == "duke":
        return float(np.mean([pair.rmse_after_offset_db for pair in score.pairs]))
    return score.rmse_db if city == "boulder" else score.rmse_after_offset_db


def row(name: str, cells: Iterable[object]) -> None:
    print(
        f"| {name} | {' | '.join(f'{each:.2f}' if isinstance(each, float) else str(each) for each in cells)} |",
        flush=True,
    )


def fitted_terms(trials: Trials) -> Propagation:
    """Fit the terms to some cities, which count alike. The defaults are only the start: no prior pulls towards them."""
    low, high, scale = np.array(list(TERMS.values())).T

    def terms(values: np.ndarray) -> Propagation:
        return Propagation(model="street", **dict(zip(TERMS, values.tolist(), strict=True)))

    def residuals(values: np.ndarray) -> np.ndarray:
        found = []
        for city, own in trials.items():
            for trial in own:
                predicted_db = trial.predictor.gain_db(terms(values), trial.antennas)
                errors = trial.errors_db(predicted_db, without_offsets=city != "boulder")
                found.append(errors[~np.isnan(errors)] / np.sqrt(np.sum(~np.isnan(errors)) * len(own)))
        return np.concatenate(found)

    start = [getattr(Propagation(), key) for key in TERMS]
    return terms(least_squares(residuals, start, bounds=(low, high), x_scale=scale, diff_step=0.02, ftol=1e-3).x)


def show_errors(trials: Trials) -> None:
    def errors(name: str, predicted_db: Callable[[str, Trial], np.ndarray]) -> None:
        scores = (
            [error_db(city, one.score("", predicted_db(city, one))) for one in own] for city, own in trials.items()
        )
        row(name, map(np.mean, scores))

    model = next(iter(trials.values()))[0].terms.model
    row("RMSE in dB", trials)
    errors(f"`{model}`", lambda _, trial: trial.model_db())
    errors("a line fitted to the place", lambda _, trial: trial.predictor.line_db())
    errors("the distance formula", lambda _, trial: trial.predictor.baseline_db(trial.antennas))
    errors("3GPP TR 38.901", lambda _, trial: trial.predictor.tr38901_db(trial.antennas))
    if len(trials) > 1 and model == "street":
        fits = {city: fitted_terms({name: own for name, own in trials.items() if name != city}) for city in trials}
        errors("terms fitted to the other cities", lambda city, one: one.predictor.gain_db(fits[city], one.antennas))
        fits["none"] = fitted_terms(trials)
        errors("terms fitted to all", lambda _, trial: trial.predictor.gain_db(fits["none"], trial.antennas))
        print()
        row("left out", TERMS)
        for city, terms in fits.items():
            row(city, (getattr(terms, key) for key in TERMS))


def show_levels(trials: Trials) -> None:
    """Print what the odds rest on: predicted less measured by the map's line of sight, and its σ after offsets."""
    print()
    row("bias and spread in dB", ["in sight", "its spread", "out of sight", "its spread"])
    for city, own in trials.items():
        figures = []
        for trial in own:
            errors, rest = (trial.errors_db(trial.model_db(), without_offsets=each) for each in (False, True))
            parts = trial.predictor.in_sight, ~trial.predictor.in_sight
            figures.append([(np.nanmean(errors[part]), np.nanstd(rest[part])) for part in parts])
        row(city, np.mean(figures, axis=0).ravel())


def plain_kriging_db(trial: Trial, block_m: float) -> float:
    """Krige each pair's errors, on the folds of `calibrate`: exponential covariance, by maximum likelihood."""
    points, errors = trial.predictor.points, trial.errors_db(trial.model_db())
    fold, left = (points.position_m // block_m).sum(axis=1) % 4, []
    for pair in np.unique(points.pair):
        own = np.flatnonzero((points.pair == pair) & ~points.at_floor)
        distance_m = np.linalg.norm(points.position_m[own, None] - points.position_m[own], axis=2)
        for held in (fold[own] == each for each in range(4)):
            if held.all():
                continue
            rest, fits = errors[own] - errors[own][~held].mean(), []
            for range_m, nugget in itertools.product((30, 80, 200), (0.03, 0.15, 0.6)):
                covariance = np.exp(-distance_m[:, ~held] / range_m)
                factor = cho_factor(covariance[~held] + nugget * np.eye(np.sum(~held)))
                weight = cho_solve(factor, rest[~held])
                cost = len(weight) * np.log(rest[~held] @ weight + 1e-9) + 2 * np.log(factor[0].diagonal()).sum()
                fits.append((cost, rest[held] - covariance[held] @ weight))
            left.extend(min(fits, key=lambda fit: fit[0])[1])
    return float(np.sqrt(np.mean(np.square(left))))


def show_calibration(name: str, model: Model) -> None:
    trial, settings = model.drive.trial, model.params.measurements
    result = calibrate(trial, settings)[0]
    held = result.held_out
    scores = held.offsets, held.physical, held.corrected, held.corrected_for_device
    row(name, [result.status, *(score.rmse_db for score in scores), plain_kriging_db(trial, settings.block_m)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=CITIES, default=CITIES)
    parser.add_argument("--calibrate", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a parameter")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the workspaces and their paths in this folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        roots = {city: workspaces(arguments.data, city, arguments.keep or Path(scratch)) for city in arguments.only}
        models = {root: irsplan.Workspace(root).model.edited(arguments.set) for own in roots.values() for root in own}
        if arguments.calibrate:
            row("held-out RMSE", ["status", "offsets", "terms too", "corrected", "for each phone", "plain kriging"])
            for root, model in models.items():
                show_calibration(root.name, model)
        else:
            trials = {city: [models[root].drive.trial for root in own] for city, own in roots.items()}
            show_errors(trials)
            show_levels(trials)


if __name__ == "__main__":
    main()
