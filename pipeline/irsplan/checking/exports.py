"""The verification's tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irsplan.checking.panel import Panel
from irsplan.checking.record import CASES, Verification
from irsplan.checking.waves import Floats
from irsplan.inputs.tables import write_rows
from irsplan.layout.model import Cells


def write_cells(path: Path, result: Verification, cells: Cells) -> None:
    """Write one row per cell, with its power in each case. The columns are the same without fixed patterns."""
    blank = [None] * cells.row.size
    powers = [result.cases[name].power_dbm if name in result.cases else blank for name in CASES]
    rows = zip(
        range(cells.row.size), cells.row.tolist(), cells.column.tolist(), result.direct_dbm, *powers, strict=True
    )
    write_rows(path, ["cell", "row", "column", "direct_dbm", *(f"{name}_dbm" for name in CASES)], rows)


def write_patterns(path: Path, result: Verification, panels: Sequence[Panel], patterns: Sequence[Floats]) -> None:
    """Write one row per element. Rows count from the bottom and columns from the left, seen from the front."""
    rows = (
        (number, surface.site_id, row, column, right_m, up_m, phase_deg)
        for number, (surface, panel, pattern) in enumerate(zip(result.surfaces, panels, patterns, strict=True), 1)
        for (column, row), (right_m, up_m), phase_deg in zip(
            (panel.places + 1).tolist(),
            panel.offsets_m.round(6).tolist(),
            (np.degrees(pattern).round(1) % 360).tolist(),
            strict=True,
        )
    )
    write_rows(path, ["surface", "site_id", "row", "column", "right_m", "up_m", "phase_deg"], rows)
