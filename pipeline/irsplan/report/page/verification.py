"""The report's section on `irsplan verify`, which is shown only for the plan that was checked."""

import numpy as np
from pydantic import ValidationError

from irsplan.model.findings import Findings
from irsplan.verify import record
from irsplan.verify.record import CASES, Verification

_CURVES = ("planned", "ideal", "one_bit", "fixed")
_CHART_DB = np.arange(-20, 30.25, 0.25)  # about what is needed


class VerificationSection:
    """What the template needs. Levels are powers or RSRPs, as the goal is."""

    def __init__(self, result: Verification, findings: Findings) -> None:
        powers_dbm = np.array([case.power_dbm for case in result.cases.values()], float)
        levels = dict(zip(result.cases, findings.level_dbm(powers_dbm), strict=True))
        self.result, self.verdict, self.warnings = result, record.verdict(result), record.burial_warnings(result)
        self.holds = result.is_enough("ideal") and not result.without_room
        self.brief = f"Checked element by element, it {'holds with ideal phases' if self.holds else 'does not hold'}."
        self.labels = {name: CASES[name] for name in levels}
        self.margins = {name: record.margin_text(result, name) for name in levels}
        self.threshold_dbm = float(findings.level_dbm(np.array(result.min_power_dbm + result.kept_margin_db)))
        self.levels_dbm = self.threshold_dbm + _CHART_DB
        shares = {name: findings.share_of(each >= self.levels_dbm[:, None]) for name, each in levels.items()}
        self.curves = [(CASES[name], name, shares[name]) for name in _CURVES if name in levels]
        self.cells = [  # weakest first, each with its level in every case
            (findings.cell_name(cell), [None if np.isnan(each[cell]) else each[cell] for each in levels.values()])
            for cell in np.argsort(np.nan_to_num(levels["ideal"], nan=-np.inf), kind="stable")
        ]


def verification_section(stored: bytes | None, findings: Findings) -> VerificationSection | str | None:
    """Return the section; or why the file cannot be shown; or None if there is no file."""
    if stored is None:
        return None
    try:
        result = Verification.model_validate_json(stored)
    except ValidationError:
        return "The result of the last check is damaged, or from another release."
    if result.plan_digest != record.plan_digest(findings) or len(result.direct_dbm) != findings.plan.cells:
        return "The last check was of another plan, or of other gains or powers."
    return VerificationSection(result, findings)
