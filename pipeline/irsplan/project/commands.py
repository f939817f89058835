"""A stage that is asked for by its name, on the command line or in Python: run it, and show its result."""

from irsplan.console import note, show, warn
from irsplan.project import outputs
from irsplan.project.folder import Folder
from irsplan.project.stages import STAGES

COMMANDS = (*STAGES, "trace-sites", "verify")
ON_THE_MAP = "plan.robust: only the commands `solve` and `run` use drawn cities. All else answers for the map."


def run_command(folder: Folder, name: str) -> None:
    """Results go to standard output, and all else to standard error."""
    if name == "verify":
        _verify(folder)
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


def _show_plan(folder: Folder, *, is_assessed: bool) -> None:
    from irsplan.planning.summary import summarise
    from irsplan.uncertainty.record import details, plain_words

    plan = folder.model.plan
    if not is_assessed:
        show(summarise(plan), *plain_words(plan, None)[: plan.robust is not None])
    elif assessment := folder.model.assess(plan):
        show(*plain_words(plan, assessment), *details(assessment))


def _verify(folder: Folder) -> None:
    """This is no stage: the report notices its file, and whose plan it is for."""
    from irsplan.verify.check import write_verification
    from irsplan.verify.record import burial_warnings, summary_text

    model, tables = folder.model, outputs.VERIFICATION.parent
    result = folder.write("verify", lambda out: write_verification(out / tables, model.findings(), model.legs()))
    for warning in burial_warnings(result):
        warn(warning)
    show(summary_text(result), f"\nTables: {folder.root / tables}")
    folder.run("report")
    show(f"Report: {folder.root / outputs.REPORT}")
