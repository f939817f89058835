"""Fit the model to a drive test, for the later stages to use."""

from pathlib import Path

from irsplan.console import note, show, warn
from irsplan.files import write_json, write_text
from irsplan.params.schema import Params
from irsplan.stages.flow import outputs

_NONE = "Nothing is calibrated, as measurements.file is not set."


def run(root: Path, params: Params) -> None:
    """Write the calibration, its summary, and a picture of its errors on held-out ground."""
    if params.measurements.file is None:
        (root / outputs.CALIBRATION_PICTURE).unlink(missing_ok=True)
        write_json(root / outputs.CALIBRATION, {"status": "none"})
        write_text(root / outputs.CALIBRATION_SUMMARY, f"{_NONE}\n")
        note(_NONE)
        return

    from irsplan.radio.calibration.calibrate import calibrate
    from irsplan.radio.calibration.comparison import calibration_text
    from irsplan.stages.compare import draw, open_trial

    trial, world = open_trial(root, params)
    result, held_out_db = calibrate(trial, params.measurements)
    summary = calibration_text(result, params.propagation)
    draw(root / outputs.CALIBRATION_PICTURE, trial, world, held_out_db, params, without_offsets=False)
    write_text(root / outputs.CALIBRATION_SUMMARY, "\n\n".join([summary, *result.warnings]) + "\n")
    write_json(root / outputs.CALIBRATION, result.model_dump(mode="json"))
    show(summary)
    for warning in result.warnings:
        warn(warning)
