"""The report's section on `irsplan verify`, which is shown only for the plan that was checked."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from irsplan.checking.elements import record
from irsplan.checking.elements.record import CASES, Verification
from irsplan.errors import InputError
from irsplan.files import read_json
from irsplan.report.findings import Findings

_LINK = ("tx_power_dbm", "rx_gain_dbi", "min_power_dbm", "margin_db", "elements_per_tile", "loss_db")
_CURVES = ("planned", "ideal", "one_bit", "fixed")
_CHART_DB = np.arange(-20, 30.25, 0.25)  # about the minimum power


@dataclass(frozen=True)
class CheckedCell:
    """One row of the table of cells."""

    row: int
    column: int
    power_dbm: list[float | None]  # [case]


@dataclass(frozen=True)
class VerificationSection:
    """What the template needs."""

    result: Verification
    labels: dict[str, str]
    verdict: str
    warnings: list[str]
    margins: dict[str, str]
    curves: dict[str, list[tuple[float, float]]]  # dB above the minimum power, and the share of cells that reach it
    cells: list[CheckedCell]  # weakest first


def plan_digest(findings: Findings) -> str:
    """Hash all that a verification depends on. The plan's method, proof and timing are no part of that."""
    params, plan, gains = findings.params, findings.plan, findings.gains
    values = [
        [[each.site_id, each.height_m, each.azimuth_deg, each.tiles] for each in plan.surfaces],
        [plan.required_cells, plan.budget is None],
        {name: float(getattr(findings.link, name)) for name in _LINK},
        [float(value) for value in (params.radio.frequency_hz, params.grid.cell_m, params.surface.half_space_gain)],
    ]
    kappas = [gains.kappa[each.site, each.height_index, each.orientation_index] for each in plan.surfaces]
    arrays = (findings.layout.cells.position_m, gains.beta, *kappas)
    return hashlib.sha256(json.dumps(values).encode() + b"".join(array.tobytes() for array in arrays)).hexdigest()


def verification_section(path: Path, findings: Findings) -> VerificationSection | str | None:
    """Return the section; or why the file cannot be shown; or None if there is no file."""
    if not path.is_file():
        return None
    try:
        result = Verification.model_validate(read_json(path))
    except (InputError, ValidationError):
        return "The result of the last check is damaged, or from a later release."
    if result.plan_digest != plan_digest(findings) or len(result.direct_dbm) != findings.plan.cells:
        return "The last check was of another plan, or of other gains or powers."
    cells, cases = findings.layout.cells, result.cases
    weakest_first = np.argsort(_powers_dbm(result, "ideal"), kind="stable")
    return VerificationSection(
        result=result,
        labels={name: CASES[name] for name in cases},
        verdict=record.verdict(result),
        warnings=record.burial_warnings(result),
        margins={name: record.margin_text(result, name) for name in cases},
        curves={name: _curve(result, name) for name in _CURVES if name in cases},
        cells=[
            CheckedCell(
                int(cells.row[cell]), int(cells.column[cell]), [case.power_dbm[cell] for case in cases.values()]
            )
            for cell in weakest_first
        ],
    )


def _powers_dbm(result: Verification, name: str) -> np.ndarray:
    return np.array([-np.inf if power is None else power for power in result.cases[name].power_dbm])


def _curve(result: Verification, name: str) -> list[tuple[float, float]]:
    shares = (_powers_dbm(result, name) >= result.min_power_dbm + _CHART_DB[:, None]).mean(axis=1)
    return list(zip(_CHART_DB.tolist(), shares.tolist(), strict=True))
