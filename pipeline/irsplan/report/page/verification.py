"""The report's section on `irsplan verify`, which is shown only for the plan that was checked."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from irsplan.checking.elements import record
from irsplan.checking.elements.record import CASES, Verification
from irsplan.errors import InputError
from irsplan.files import read_json
from irsplan.radio.devices import tiled_surface
from irsplan.radio.link_budget import Floats
from irsplan.report.findings import Findings

_LINK = ("tx_power_dbm", "rx_gain_dbi", "min_power_dbm", "margin_db", "elements_per_tile", "loss_db")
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


def plan_digest(findings: Findings) -> str:
    """Hash all that a verification depends on. The plan's method, proof and timing are no part of that.

    Stored verifications hold this digest, so what the paper's case adds to it must never change.
    """
    params, plan, gains = findings.params, findings.plan, findings.gains
    values: list[object] = [
        [[each.site_id, each.height_m, each.azimuth_deg, each.tiles] for each in plan.surfaces],
        [plan.required_cells, plan.budget is None],
        {name: float(getattr(findings.link, name)) for name in _LINK},
        [float(value) for value in (params.radio.frequency_hz, params.grid.cell_m, params.surface.half_space_gain)],
    ]
    kappas = [gains.kappa[each.site, each.height_index, each.orientation_index] for each in plan.surfaces]
    arrays = [findings.layout.cells.position_m, gains.beta, *kappas]
    products = any(each.device.name != tiled_surface(each.device.tiles or 1).name for each in findings.installed)
    if findings.shows_quality or products or plan.weighted or findings.layout.cells.entry_loss_db.any():
        devices = [[asdict(each.device) | {"price": None}, each.donor] for each in findings.installed]
        values += [asdict(findings.link), devices, plan.required_coverage]
        arrays += [gains.sector_gains, gains.weights, findings.layout.cells.entry_loss_db]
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
    powers_dbm = np.array([case.power_dbm for case in result.cases.values()], float)
    levels = dict(zip(result.cases, findings.level_dbm(np.nan_to_num(powers_dbm, nan=-np.inf)), strict=True))
    threshold_dbm = float(findings.level_dbm(np.array(result.min_power_dbm + result.kept_margin_db)))
    chart_dbm, verdict = threshold_dbm + _CHART_DB, record.verdict(result)
    holds = result.is_enough("ideal") and not result.without_room
    brief = f"Checked element by element, it {'holds with ideal phases' if holds else 'does not hold'}."
    if result.settings.margin_db is None and result.kept_margin_db != findings.link.margin_db:
        holds, brief = False, "It was checked element by element, but without its margin."
        verdict = (
            f"This check is by an earlier release, which left out the plan's margin of {findings.link.margin_db:g} dB, "
            "so it does not show that the plan holds. Run `irsplan verify` again."
        )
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
