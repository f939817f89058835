"""What the commands do in a workspace, on the command line or from Python: run stages, and show their results.

Results go to standard output, and all else to standard error.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from irsplan.arrays import Floats
from irsplan.console import note, show, warn
from irsplan.errors import IrsplanError, ParameterError
from irsplan.files import write_json, write_rows
from irsplan.inputs.text import locate
from irsplan.model.drive_test import DriveTrial
from irsplan.params.schema import Params
from irsplan.planning.items import read_items
from irsplan.planning.summary import summarise
from irsplan.project import dvc, outputs
from irsplan.project.folder import Folder, read_inputs
from irsplan.project.publish import rescue
from irsplan.project.stages import STAGES
from irsplan.radio.calibration.comparison import Trial, compare
from irsplan.radio.calibration.record import Comparison
from irsplan.remedies.tuning import Tuning
from irsplan.store import step
from irsplan.uncertainty.record import details, plain_words
from irsplan.world.model import World

ON_THE_MAP = "Only `solve` and `run` plan on drawn cities. This answers for the map as it is."


def run_all(folder: Folder) -> None:
    """Bring the DVC files and all results up to date, and then run any stages of the user's own."""
    dvc.prepare_dvc(folder.root)
    own_stages = dvc.named_own_stages(folder.root)
    folder.check()
    run_command(folder, "report")
    is_current = False
    with suppress(IrsplanError):
        is_current = read_inputs(folder.root / outputs.PARAMS).params == folder.inputs.params
    if not is_current:
        warn("The plan above is for the parameters as they were when this run began. Run again for the present ones.")
    elif own_stages:
        dvc.reproduce(folder.root, own_stages)


def run_command(folder: Folder, name: str) -> None:
    """Run a stage by its name, after all that it rests on."""
    if name not in (names := (*STAGES, "trace-sites", "verify")):
        raise ParameterError(f"There is no stage {name!r}. Give one of {', '.join(names)}.")
    if name == "verify":
        verify(folder)
        return
    folder.downloads_afresh = name == "fetch"
    said = folder.run(name.removesuffix("-sites"))
    for line in said:
        (show if name in ("calibrate", "frontier", "sweep") and not line.startswith("Warning:") else note)(line)
    if name in ("frontier", "sweep"):
        note(f"Wrote the tables and figures in {folder.root / STAGES[name].writes[0]}.")
    elif name == "calibrate" and not said:
        note((folder.root / outputs.CALIBRATION_SUMMARY).read_text(encoding="utf-8").strip())
    elif name == "report":
        folder.show_summary()
    elif name == "solve":
        show(summarise(folder.model.plan))
    elif name == "assess" and (assessment := folder.model.assess(folder.model.plan)):
        show(*plain_words(folder.model.plan, assessment), *details(assessment))


def write_tuning(folder: Folder) -> Tuning:
    """Write the proposed changes. Any that `network.changes` has adopted from that file are kept aside first."""
    tuning, adopted, path = folder.model.tuning, folder.inputs.params.network.changes, folder.root / outputs.CHANGES
    header = "id", "downtilt_deg", "azimuth_deg", "power_dbm"

    def write(out: Path) -> None:
        write_rows(out / outputs.CHANGES, header, ([getattr(each, key) for key in header] for each in tuning.changes))
        is_adopted = adopted and path.is_file() and locate(folder.root, adopted).samefile(path)
        if is_adopted and path.read_bytes() != (out / outputs.CHANGES).read_bytes():
            rescue(folder.root, outputs.CHANGES)

    folder.write("tune", write)
    return tuning


def verify(folder: Folder, plan_file: Path | None = None) -> None:
    """Check the plan, or that of a file. This is no stage: the report notices its file, and whose plan it is for."""
    from irsplan.verify.check import on_site, write_verification
    from irsplan.verify.record import burial_warnings, summary_text

    tables = outputs.VERIFICATION.parent
    given = read_items(plan_file, folder.model.params.plan) if plan_file else None
    checked = on_site(folder.model, given, str(plan_file))
    result = folder.write("verify", lambda out: write_verification(out / tables, *checked))
    for warning in burial_warnings(result):
        warn(warning)
    show(summary_text(result), f"\nTables: {folder.root / tables}")
    if plan_file is None:
        folder.run("report")
        show(f"Report: {folder.root / outputs.REPORT}")


def write_comparison(out: Path, drive: DriveTrial, params: Params) -> Comparison:
    """Hold the model against the drive test, with nothing fitted."""
    trial = drive.trial
    result, model_db = compare(trial, params.measurements.square_m), trial.model_db()
    write_json(out / outputs.COMPARISON, result.model_dump(mode="json"))
    _write_points(out / outputs.COMPARED_POINTS, trial, drive.world, model_db)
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


def _write_points(path: Path, trial: Trial, world: World, model_db: Floats) -> None:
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
    write_rows(path, list(columns), zip(*(each[~points.at_floor].tolist() for each in columns.values()), strict=True))
