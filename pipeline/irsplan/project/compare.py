"""What `irsplan compare` and the calibration write: figures, each point's error, and pictures of the errors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irsplan.files import write_json
from irsplan.inputs.tables import write_rows
from irsplan.model.drive_test import DriveTrial
from irsplan.params.schema import Params
from irsplan.project import outputs
from irsplan.radio.calibration.comparison import Trial, compare
from irsplan.radio.calibration.record import Comparison
from irsplan.radio.gains import Floats
from irsplan.store import step
from irsplan.world.model import World


def write_comparison(out: Path, drive: DriveTrial, params: Params) -> Comparison:
    """Hold the model against the drive test, with nothing fitted."""
    trial = drive.trial
    result, model_db = compare(trial, params.measurements.square_m), trial.model_db()
    write_json(out / outputs.COMPARISON, result.model_dump(mode="json"))
    write_rows(out / outputs.COMPARED_POINTS, *_point_table(trial, drive.world, model_db))
    predictions = {f"{result.name.capitalize()} model": model_db, "A line fitted here": trial.predictor.line_db()}
    picture = errors_png.function(drive, predictions, params.credit, len(result.pairs) > 1)
    (out / outputs.COMPARISON_PICTURE).write_bytes(picture)
    return result


@step("report")
def errors_png(drive: DriveTrial, predictions: dict[str, Floats], credit: str, without_offsets: bool) -> bytes:
    """Draw the errors of some predictions, on the map and against distance."""
    from irsplan.report.maps import figure_bytes
    from irsplan.report.pictures import errors_figure

    trial = drive.trial
    errors_db = {name: trial.errors_db(each, without_offsets=without_offsets) for name, each in predictions.items()}
    title = "Predicted less measured" + ", after each sector's offset on each device" * without_offsets
    return figure_bytes(errors_figure(trial.predictor, errors_db, drive.world, title, credit))


def _point_table(trial: Trial, world: World, model_db: Floats) -> tuple[list[str], list[Sequence[object]]]:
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
