"""Hold the model against a drive test, with nothing fitted. This is no DVC stage."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irsplan.code_hash import hash_sources, needed_sources
from irsplan.console import note, warn
from irsplan.errors import InputError, ParameterError
from irsplan.files import write_json
from irsplan.inputs.text import locate
from irsplan.layout.sectors import Sector, sectors_of
from irsplan.params.analysis import CREDIT
from irsplan.params.schema import Params
from irsplan.radio.calibration.readings import Account, Floats, Readings, averaged, evenly, read_drive_test
from irsplan.radio.link_budget import subcarriers
from irsplan.stages.flow import graph, outputs, provenance

if TYPE_CHECKING:
    from irsplan.radio.calibration.comparison import Trial
    from irsplan.radio.calibration.record import Comparison
    from irsplan.tracing.paths import PathTable
    from irsplan.world.model import World

COMPARISON = Path("results/compare/comparison.json")
POINTS_CSV = COMPARISON.with_name("points.csv")
PICTURE = COMPARISON.with_name("errors.png")
_KEPT_PATHS = outputs.SCRATCH / "drive-test"


def run(root: Path, params: Params) -> "Comparison":
    """Write results/compare/: the figures, each point's error, and the picture."""
    from irsplan.inputs.tables import write_rows
    from irsplan.radio.calibration.comparison import compare

    trial, world = open_trial(root, params)
    result, model_db = compare(trial, params.measurements.square_m), trial.model_db()
    write_json(root / COMPARISON, result.model_dump(mode="json"))
    write_rows(root / POINTS_CSV, *_point_table(trial, world, model_db))
    baseline_db = trial.predictor.baseline_db(trial.antennas)
    predictions = {f"{result.name.capitalize()} model": model_db, "Distance formula": baseline_db}
    draw(root / PICTURE, trial, world, predictions, params, without_offsets=len(result.pairs) > 1)
    return result


def open_trial(root: Path, params: Params) -> tuple["Trial", "World"]:
    """Read the drive test, average it, and trace from the sectors to its squares."""
    from irsplan.radio.antennas import antenna_of
    from irsplan.radio.calibration.comparison import Trial
    from irsplan.radio.calibration.prediction import Predictor, Traced
    from irsplan.radio.links import masts_of
    from irsplan.stages.context import model
    from irsplan.stages.scene import read_world

    sectors = sectors_of(root, params)
    rows, account = _read_rows(root, params, sectors)
    for remark in account.remarks:
        note(remark)
    provenance.require_current(root, params, *graph.STAGES["calibrate"].reads)
    world = read_world(root, params)
    points, squares_m = _outdoor_points(rows, account, world, params)

    heard = np.unique(points.sector)
    sectors_m, mast = model.sector_positions(root, params, world)[heard], np.zeros(len(sectors), np.intp)
    mast[heard] = masts_of(sectors_m)[1]
    heights_m, medium = (
        np.array([each.height_m for each in sectors]),
        model.medium_of(params, params.propagation, world),
    )
    traced = Traced(_paths(root, params, sectors_m, squares_m), mast, heights_m, medium)
    antennas = [antenna_of(each.antenna, root) for each in sectors]
    unreached = Predictor(traced, points).gains(params.propagation, antennas)[0] == 0
    if count := np.sum(unreached & ~points.at_floor):
        warn(f"The model finds no signal at {count:,} measured points. They are left out, which flatters it.")
    predictor = Predictor(traced, account.without(points, unreached, "no signal in the model"))
    return Trial(predictor, account, [each.sector_id for each in sectors], antennas, params.propagation), world


def draw(
    path: Path, trial: "Trial", world: "World", predictions: dict[str, Floats], params: Params, *, without_offsets: bool
) -> None:
    """Draw the errors of some predictions, on the map and against distance."""
    from irsplan.report.errors import errors_figure
    from irsplan.report.figure_files import save_figure

    errors_db = {name: trial.errors_db(each, without_offsets=without_offsets) for name, each in predictions.items()}
    title = "Predicted less measured" + ", after each sector's offset on each device" * without_offsets
    credit = "" if params.scene.file and params.report.credit == CREDIT else params.report.credit
    save_figure(errors_figure(trial.predictor, errors_db, world, title, credit), path)


def _read_rows(root: Path, params: Params, sectors: Sequence[Sector]) -> tuple[Readings, Account]:
    if params.measurements.file is None:
        raise ParameterError(
            "measurements.file: is not set. Name a drive test there: a CSV file with latitude, longitude, and "
            "rsrp_dbm, power_dbm or path_loss_db."
        )
    radio = params.radio
    return read_drive_test(
        locate(root, params.measurements.file),
        params.measurements,
        params.area,
        sectors,
        frequency_hz=radio.frequency_hz,
        receiver_height_m=params.grid.receiver_height_m,
        rx_gain_dbi=radio.rx_gain_dbi,
        subcarriers=subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz),
    )


def _outdoor_points(rows: Readings, account: Account, world: "World", params: Params) -> tuple[Readings, Floats]:
    """Return the averages over squares, and each square's x, y and z."""
    from irsplan.layout.cells import place_points
    from irsplan.layout.obstacles import Obstacles

    obstacles, settings = Obstacles(world), params.measurements

    def outdoors(readings: Readings) -> tuple[Readings, Floats]:
        readings, first = readings.by_square()
        placed_m, indoors = place_points(obstacles, readings.position_m[first], readings.height_m[first], params.grid)
        return account.without(readings, indoors[readings.square], "indoors").by_square()[0], placed_m[~indoors]

    points, squares_m = outdoors(averaged(outdoors(rows)[0], settings.square_m))
    chosen = evenly(np.arange(len(squares_m)), settings.max_squares)
    points = account.without(points, ~np.isin(points.square, chosen), "beyond measurements.max_squares")
    return points.by_square()[0], squares_m[chosen]


def _paths(root: Path, params: Params, sectors_m: Floats, squares_m: Floats) -> "PathTable":
    """Keep the last search, so that other terms, antennas or powers need no new one."""
    from irsplan.radio.links import masts_of
    from irsplan.stages.context.search import open_survey
    from irsplan.tracing.paths import PathTable

    code = hash_sources(needed_sources("irsplan.radio.survey").values())
    search = code, provenance.digests(root, graph.MESH), params.radio.frequency_hz, params.trace
    key = hashlib.sha256(repr(search).encode() + sectors_m.tobytes() + squares_m.tobytes()).hexdigest()
    kept = root / _KEPT_PATHS / f"{key[:32]}.npz"
    try:
        return PathTable.load(kept)
    except InputError:
        with open_survey(root, params, isotropic=True) as survey:
            paths = survey.from_masts(masts_of(sectors_m)[0], squares_m, reordered=True, label="Paths to the readings")
    for old in kept.parent.glob("*.npz"):
        old.unlink(missing_ok=True)
    paths.save(kept)
    return paths


def _point_table(trial: "Trial", world: "World", model_db: Floats) -> tuple[list[str], list[Sequence[object]]]:
    predictor, points = trial.predictor, trial.predictor.points
    degrees = world.frame.to_geographic(*points.position_m.T) if world.frame else np.full((2, len(points)), np.nan)
    columns = {
        "sector": np.array(trial.sector_ids)[points.sector],
        "device": np.array(trial.account.devices)[points.device],
        "latitude": np.round(degrees[0], 7),
        "longitude": np.round(degrees[1], 7),
        "x_m": points.position_m[:, 0],
        "y_m": points.position_m[:, 1],
        "height_m": points.height_m,
        "rows": points.rows,
        "distance_m": predictor.distance_m.round(1),
        "in_sight": predictor.in_sight.astype(int),
        "measured_gain_db": points.gain_db.round(2),
        "predicted_gain_db": model_db.round(2),
        "error_db": (model_db - points.gain_db).round(2),
    }
    return list(columns), list(zip(*(values[~points.at_floor].tolist() for values in columns.values()), strict=True))
