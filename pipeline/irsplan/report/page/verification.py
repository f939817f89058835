"""The report's section on `irsplan verify`, which is shown only for the plan that was checked."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from irsplan.model.findings import Findings
from irsplan.radio.gains import Floats
from irsplan.verify import record
from irsplan.verify.check import plan_digest
from irsplan.verify.record import CASES, Verification

_CURVES = ("planned", "ideal", "one_bit", "fixed")
_CHART_DB = np.arange(-20, 30.25, 0.25)  # about what is needed


class CheckedCell(NamedTuple):
    """One row of the table of cells."""

    name: str
    level_dbm: list[float | None]  # [case]


@dataclass(frozen=True)
class VerificationSection:
    """What the template needs. Levels are powers or RSRPs, as the goal is."""

    result: Verification
    holds: bool
    brief: str  # for the first screen
    verdict: str
    warnings: list[str]
    labels: dict[str, str]
    margins: dict[str, str]
    threshold_dbm: float
    levels_dbm: Floats
    curves: list[tuple[str, str, Floats]]  # label, case, and the share of the target that reaches each level
    cells: list[CheckedCell]  # weakest first


def verification_section(stored: bytes | None, findings: Findings) -> VerificationSection | str | None:
    """Return the section; or why the file cannot be shown; or None if there is no file."""
    if stored is None:
        return None
    try:
        result = Verification.model_validate_json(stored)
    except ValidationError:
        return "The result of the last check is damaged, or from another release."
    if result.plan_digest != plan_digest(findings) or len(result.direct_dbm) != findings.plan.cells:
        return "The last check was of another plan, or of other gains or powers."
    powers_dbm = np.array([case.power_dbm for case in result.cases.values()], float)
    offset_db = findings.link.rsrp_offset_db * findings.link.goal_is_rsrp
    levels = dict(zip(result.cases, np.nan_to_num(powers_dbm, nan=-np.inf) - offset_db, strict=True))
    threshold_dbm = result.min_power_dbm + result.kept_margin_db - offset_db
    chart_dbm, verdict = threshold_dbm + _CHART_DB, record.verdict(result)
    holds = result.is_enough("ideal") and not result.without_room
    brief = f"Checked element by element, it {'holds with ideal phases' if holds else 'does not hold'}."
    return VerificationSection(
        result=result,
        holds=holds,
        brief=brief,
        verdict=verdict,
        warnings=record.burial_warnings(result),
        labels={name: CASES[name] for name in levels},
        margins={name: record.margin_text(result, name) for name in levels},
        threshold_dbm=threshold_dbm,
        levels_dbm=chart_dbm,
        curves=[
            (CASES[name], name, findings.share_of(levels[name] >= chart_dbm[:, None]))
            for name in _CURVES
            if name in levels
        ],
        cells=[
            CheckedCell(
                findings.cell_name(cell),
                [float(each[cell]) if each[cell] > -np.inf else None for each in levels.values()],
            )
            for cell in np.argsort(levels["ideal"], kind="stable")
        ],
    )
