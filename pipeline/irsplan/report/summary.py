"""The few lines that the terminal shows at the end of a run."""

from irsplan.planning.summary import summarise
from irsplan.report.findings import Findings
from irsplan.report.wording import one_line


def summary_text(findings: Findings) -> str:
    """Return the area's name, the plan, and any warning about the building data."""
    warnings = [f"Warning: {one_line(warning)}" for warning in findings.scene_summary["warnings"]]
    return "\n".join([one_line(findings.params.area.name), summarise(findings.plan).rstrip(), *warnings, ""])
