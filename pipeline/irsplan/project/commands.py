"""A stage that is asked for by its name, on the command line or in Python: run it, and show its result."""

from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.console import note, show, warn
from irsplan.inputs.text import locate
from irsplan.project import outputs
from irsplan.project.folder import Folder
from irsplan.project.publish import rescue
from irsplan.project.stages import STAGES

if TYPE_CHECKING:
    from irsplan.remedies.tuning import Tuning

COMMANDS = (*STAGES, "trace-sites", "verify")
ON_THE_MAP = "Only `solve` and `run` plan on drawn cities. This answers for the map as it is."


def run_command(folder: Folder, name: str) -> None:
    """Results go to standard output, and all else to standard error."""
    if name == "verify":
        verify(folder)
        return
    if name == "fetch":
        folder.download_afresh()
    said = folder.run(name.removesuffix("-sites"))
    for line in said:
        (show if name in ("calibrate", "frontier", "sweep") and not line.startswith("Warning:") else note)(line)
    if name in ("frontier", "sweep"):
        note(f"Wrote the tables and figures in {folder.root / STAGES[name].writes[0]}.")
    elif name == "calibrate" and not said:
        note((folder.root / outputs.CALIBRATION_SUMMARY).read_text(encoding="utf-8").strip())
    elif name == "report":
        show_summary(folder)
    elif name in ("solve", "assess"):
        _show_plan(folder, is_assessed=name == "assess")


def show_summary(folder: Folder) -> None:
    """Show the plan, and where its report is."""
    show((folder.root / outputs.SUMMARY).read_text(encoding="utf-8"), f"Report: {folder.root / outputs.REPORT}")


def write_tuning(folder: Folder) -> "Tuning":
    """Write the proposed changes. Any that `network.changes` has adopted from that file are kept aside first."""
    from irsplan.inputs.sheets import write_rows

    tuning, adopted, path = folder.model.tuning, folder.inputs.params.network.changes, folder.root / outputs.CHANGES
    header = "id", "downtilt_deg", "azimuth_deg", "power_dbm"

    def write(out: Path) -> None:
        write_rows(out / outputs.CHANGES, header, ([getattr(each, key) for key in header] for each in tuning.changes))
        is_adopted = adopted and path.is_file() and locate(folder.root, adopted).samefile(path)
        if is_adopted and path.read_bytes() != (out / outputs.CHANGES).read_bytes():
            rescue(folder.root, outputs.CHANGES)

    folder.write("tune", write)
    return tuning


def _show_plan(folder: Folder, *, is_assessed: bool) -> None:
    from irsplan.planning.summary import summarise
    from irsplan.uncertainty.record import details, plain_words

    plan = folder.model.plan
    if not is_assessed:
        show(summarise(plan))
    elif assessment := folder.model.assess(plan):
        show(*plain_words(plan, assessment), *details(assessment))


def verify(folder: Folder, plan_file: Path | None = None) -> None:
    """Check the plan, or that of a file. This is no stage: the report notices its file, and whose plan it is for."""
    from irsplan.planning.items import read_items
    from irsplan.verify.check import on_site, write_verification
    from irsplan.verify.record import burial_warnings, summary_text

    tables, checked = (
        outputs.VERIFICATION.parent,
        on_site(folder.model, read_items(plan_file) if plan_file else None, str(plan_file)),
    )
    result = folder.write("verify", lambda out: write_verification(out / tables, *checked))
    for warning in burial_warnings(result):
        warn(warning)
    show(summary_text(result), f"\nTables: {folder.root / tables}")
    if plan_file is None:
        folder.run("report")
        show(f"Report: {folder.root / outputs.REPORT}")
