"""Show the summary that the report stage wrote."""

from pathlib import Path

from irsplan.stages import outputs


def print_summary(root: Path) -> None:
    """Print the plan, and where its report is."""
    print(f"{(root / outputs.SUMMARY).read_text(encoding='utf-8')}\nReport: {root / outputs.REPORT}")
