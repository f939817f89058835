"""Fit the model, krige what remains, judge both on held-out ground, and keep what the readings bear out."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from irsplan.console import note, progress
from irsplan.inputs.places import some
from irsplan.params.propagation import Measurements
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration import kriging
from irsplan.radio.calibration.comparison import Trial, compare
from irsplan.radio.calibration.fit import THIN_OFFSET_DB, Fit, blocks_of, fit_model, fit_offsets, thin_sectors
from irsplan.radio.calibration.readings import Floats, Indices, Mask, evenly, labels
from irsplan.radio.calibration.record import Calibration, Correction, HeldOut, SectorFit, Status

FOLDS = 4
LEAST_POINTS = 30
LEAST_BLOCKS = 6
_WORST_ERROR_DB = 12.0
_WORSE_THAN_CONSTANT_DB = 2.0
_LARGE_OFFSET_DB = 15.0
_IMPOSSIBLE_OFFSET_DB = 45.0
_SAME_DIRECTION_DEG = 30
_LARGE_TILT_DEG, _LARGE_TURN_DEG = 4, 20
_TOLERANCE_DB = 0.05  # held-out errors this close count as equal
_OFFSETS_ONLY = "Fitted terms and angles do worse on held-out ground, so the given ones stay, with fitted offsets."
_AS_DRIVEN = "List them as they were driven, and put any proposed change in network.changes"
_CONTRADICT = "The measurements contradict the model or each other:"
_KEPT = "The terms and angles stay as given; only offsets, and any correction near the route, are fitted."
_ADVICE = (
    "Check the sectors' positions, azimuths, powers and ids, and the file's columns; `irsplan compare` maps the errors."
)


class _Outcome(NamedTuple):
    """What the readings bear out, with its held-out predictions at each point."""

    status: Status
    warnings: list[str]
    fit: Fit
    physical_db: Floats
    corrected_db: Floats
    for_device_db: Floats
    corrections: list[Correction]

    @classmethod
    def uncorrected(cls, status: Status, warnings: list[str], fit: Fit, physical_db: Floats) -> "_Outcome":
        return cls(status, warnings, fit, physical_db, physical_db, physical_db, [])


class _Folds:
    """Blocks of ground, dealt to the folds in diagonal stripes."""

    def __init__(self, trial: Trial, settings: Measurements) -> None:
        self.trial, self.settings, points = trial, settings, trial.predictor.points
        block, self.known = blocks_of(points.position_m, settings.block_m), ~points.at_floor
        self.blocks = int(labels(*block[self.known].T).max()) + 1
        self.held = [held for fold in range(FOLDS) if (held := block.sum(axis=1) % FOLDS == fold).any()]

    def with_offsets(self, predicted_db: Floats, *, thin: bool = False) -> Floats:
        """Add to a prediction the offsets that the other folds give."""
        result_db, excess_db = predicted_db.copy(), self.trial.predictor.points.gain_db - predicted_db
        is_thin = np.full(len(self.trial.sector_ids), thin)
        for held in self.held:
            result_db[held] += fit_offsets(self.trial, self.settings, self.known & ~held, excess_db, is_thin)[2][held]
        return result_db

    def fitted(self, *, offsets_only: bool) -> tuple[list[Fit], Floats]:
        """Return a fit without each fold, and their predictions on those folds."""
        fits = [fit_model(self.trial, self.settings, ~held, offsets_only=offsets_only) for held in self.held]
        predictions = [self.trial.predictor.gain_db(fit.terms, fit.antennas) + fit.offset_db for fit in fits]
        return fits, np.select(self.held, predictions)


def calibrate(trial: Trial, settings: Measurements) -> tuple[Calibration, dict[str, Floats]]:
    """Return the calibration, and the held-out predictions at each point, by name."""
    folds, points = _Folds(trial, settings), trial.predictor.points.take(~trial.predictor.points.at_floor)
    # More threads make these small matrices far slower on a busy machine, and their rounding vary.
    with threadpool_limits(1, "blas"):
        outcome = _outcome(folds)
    fit, baseline_db = outcome.fit, folds.with_offsets(trial.predictor.baseline_db(trial.antennas))
    is_fitted = outcome.status == "fitted" or (outcome.status == "contradictory" and fit.offset_db.any())
    result = Calibration(
        status=outcome.status,
        warnings=outcome.warnings,
        points=len(points),
        blocks=folds.blocks,
        propagation=fit.terms,
        sectors={trial.sector_ids[each]: _sector_fit(trial, fit, each) for each in np.unique(points.sector)},
        device_offsets_db={
            trial.account.devices[each]: _rounded(fit.device_offset_db[each]) for each in np.unique(points.device)
        },
        held_out=HeldOut(
            block_m=settings.block_m,
            folds=len(folds.held),
            baseline=trial.score("distance formula, with offsets", baseline_db),
            offsets=trial.score(f"{trial.terms.model} model, with offsets", folds.with_offsets(trial.model_db())),
            physical=trial.score("calibrated model" if is_fitted else "model", outcome.physical_db),
            corrected=trial.score("calibrated and corrected near the route", outcome.corrected_db),
            corrected_for_device=trial.score("calibrated and corrected for each device", outcome.for_device_db),
        ),
        comparison=compare(trial, settings.square_m),
        corrections=outcome.corrections,
    )
    predictions = {"Calibrated, held out" if is_fitted else "Model": outcome.physical_db}
    return result, predictions | ({"Corrected too, held out": outcome.corrected_db} if outcome.corrections else {})


def _outcome(folds: _Folds) -> _Outcome:
    """Go from offsets to terms and angles, and on to the correction, for as long as held-out ground bears it out."""
    trial, settings, known = folds.trial, folds.settings, folds.known
    model_db, everything = trial.model_db(), np.ones(len(known), np.bool_)
    all_thin = np.ones(len(trial.sector_ids), np.bool_)
    if known.sum() < LEAST_POINTS or folds.blocks < LEAST_BLOCKS or thin_sectors(trial, settings, everything).all():
        offsets = fit_offsets(trial, settings, known, trial.predictor.points.gain_db - model_db, all_thin)
        fit, warning = Fit(trial.terms, list(trial.antennas), *offsets, all_thin), _too_few(folds)
        return _Outcome.uncorrected("too_few", [warning], fit, folds.with_offsets(model_db, thin=True))

    note("Fitting the model, once for each fold and once to all points.")
    (fits, physical_db), (plain_fits, plain_db) = (folds.fitted(offsets_only=each) for each in (False, True))
    constant, plain, physical = (
        _rmse_db(trial, each) for each in (folds.with_offsets(np.zeros(len(known))), plain_db, physical_db)
    )
    contradiction = _contradiction(constant, plain, min(plain, physical))
    # Terms that are bent to such readings would reach the devices' links too. Offsets and kriging still help.
    if offsets_only := bool(contradiction) or physical > plain + _TOLERANCE_DB:
        fits, physical_db = plain_fits, plain_db
    fit = fit_model(trial, settings, everything, offsets_only=offsets_only)
    if (largest_db := np.abs(fit.sector_offset_db).max()) > _IMPOSSIBLE_OFFSET_DB:
        offsets = 0 * fit.sector_offset_db, 0 * fit.device_offset_db, 0 * fit.offset_db
        warning = f"{_CONTRADICT} a sector would need an offset of {largest_db:.0f} dB. Nothing is fitted. {_ADVICE}"
        fit = Fit(trial.terms, list(trial.antennas), *offsets, all_thin)
        return _Outcome.uncorrected("contradictory", [warning], fit, model_db)

    status: Status = "contradictory" if contradiction else "fitted"
    warnings = (
        [f"{_CONTRADICT} {contradiction}. {_KEPT} {_ADVICE}"] if contradiction else [_OFFSETS_ONLY] * offsets_only
    )
    warnings += _cautions(trial, settings, fit)
    corrected_db, for_device_db = np.zeros((2, len(known)))
    with progress("Kriging", len(fits)) as advance:
        for held, own in zip(folds.held, fits, strict=True):
            corrected_db[held], for_device_db[held] = _corrected_db(trial, own, known & ~held, held)
            advance(1)
    if _rmse_db(trial, corrected_db) > _rmse_db(trial, physical_db) - _TOLERANCE_DB:
        return _Outcome.uncorrected(status, warnings, fit, physical_db)
    return _Outcome(status, warnings, fit, physical_db, corrected_db, for_device_db, _corrections(trial, fit))


def _rmse_db(trial: Trial, predicted_db: Floats) -> float:
    points = trial.predictor.points
    return float(np.sqrt(np.mean((predicted_db - points.gain_db)[~points.at_floor] ** 2)))


def _beams(trial: Trial) -> Indices:
    """Return [point]: the first sector that shares its sector's mast and direction, and so its errors."""
    beam, antennas = np.arange(len(trial.antennas)), trial.antennas
    mast = dict(sorted(zip(trial.predictor.points.sector.tolist(), trial.predictor.mast.tolist(), strict=True)))
    for sector in mast:
        for other in (each for each in mast if each < sector and beam[each] == each):
            apart_deg = abs((antennas[sector].azimuth_deg - antennas[other].azimuth_deg + 180) % 360 - 180)
            are_alike = (type(antennas[sector]) is Pattern) == (type(antennas[other]) is Pattern)
            if mast[sector] == mast[other] and are_alike and apart_deg <= _SAME_DIRECTION_DEG:
                beam[sector] = other
                break
    return beam[trial.predictor.points.sector]


def _fields(trial: Trial, fit: Fit, used: Mask) -> tuple[Floats, Floats, list[tuple[Indices, kriging.Field]]]:
    """Return the fitted model's gain and contrast at all points, and each beam's anchors and field."""
    points, beam = trial.predictor.points, _beams(trial)
    predicted_db = trial.predictor.gain_db(fit.terms, fit.antennas) + fit.offset_db
    contrast_db = kriging.contrast_db(trial.predictor.screen_db)
    sample = kriging.Sample(points.position_m, points.pair, contrast_db, points.rows, points.gain_db - predicted_db)
    used = used & ~fit.is_thin[points.sector]
    anchors = [evenly(np.flatnonzero(used & (beam == each)), kriging.MAX_POINTS) for each in np.unique(beam[used])]
    if not anchors:
        return predicted_db, contrast_db, []
    variances = kriging.likeliest_variances([sample.take(each) for each in anchors])
    return predicted_db, contrast_db, [(each, kriging.kriged(sample.take(each), variances)) for each in anchors]


def _corrected_db(trial: Trial, fit: Fit, used: Mask, wanted: Mask) -> Floats:
    """Return [2, wanted point]: the fitted model with the plan's correction, and with the device's own."""
    points, pair = trial.predictor.points, trial.predictor.points.pair
    predicted_db, contrast_db, fields = _fields(trial, fit, used)
    result_db = np.tile(predicted_db, (2, 1))
    for anchors, field in fields:
        for each in np.unique(pair[wanted & np.isin(points.sector, points.sector[anchors])]):
            at = np.flatnonzero(wanted & (pair == each))
            in_sector = points.sector[anchors] == points.sector[at[0]]
            shares = in_sector / len(np.unique(pair[anchors][in_sector])), (pair[anchors] == each).astype(np.float64)
            result_db[:, at] += [field.at(points.position_m[at], contrast_db[at], own) for own in shares]
    return result_db[:, wanted]


def _corrections(trial: Trial, fit: Fit) -> list[Correction]:
    points, corrections = trial.predictor.points, []
    for anchors, field in _fields(trial, fit, ~points.at_floor)[2]:
        sectors, sector = np.unique(points.sector[anchors], return_inverse=True)
        corrections.append(
            Correction(
                sectors=[trial.sector_ids[each] for each in sectors],
                devices=[len(np.unique(points.device[anchors][sector == at])) for at in range(len(sectors))],
                variances=field.variances,
                mean_contrast_db=_rounded(field.mean_contrast_db),
                sector=sector.tolist(),
                x_m=field.anchors_m[:, 0].tolist(),
                y_m=field.anchors_m[:, 1].tolist(),
                contrast_db=field.contrast_db.round(3).tolist(),
                weight=field.weight.round(6).tolist(),
            )
        )
    return corrections


def _sector_fit(trial: Trial, fit: Fit, sector: int) -> SectorFit:
    points, given, fitted = trial.predictor.points, trial.antennas[sector], fit.antennas[sector]
    return SectorFit(
        points=int(np.sum((points.sector == sector) & ~points.at_floor)),
        offset_db=_rounded(fit.sector_offset_db[sector]),
        azimuth_deg=_rounded(fitted.azimuth_deg % 360),
        downtilt_deg=_rounded(fitted.downtilt_deg),
        turned_deg=_rounded(fitted.azimuth_deg - given.azimuth_deg),
        tilted_deg=_rounded(fitted.downtilt_deg - given.downtilt_deg),
    )


def _rounded(value: float) -> float:
    return round(float(value), 3) + 0.0


def _too_few(folds: _Folds) -> str:
    points, blocks, settings = folds.known.sum(), folds.blocks, folds.settings
    return (
        f"There are too few measurements to calibrate (points: {points:,}; blocks of {settings.block_m:g} m: "
        f"{blocks:,}). It takes {LEAST_POINTS} points in {LEAST_BLOCKS} blocks, most of them of one sector. The model "
        f"stays as it is, but for an offset of at most {THIN_OFFSET_DB:g} dB. Measure along more streets."
    )


def _contradiction(constant_db: float, offsets_db: float, physical_db: float) -> str | None:
    """Judge by held-out errors: of one value for all places, of the model with offsets, and of the fitted model."""
    if physical_db > _WORST_ERROR_DB:
        return f"even the best fit is {physical_db:.1f} dB out on held-out ground"
    if offsets_db > constant_db + _WORSE_THAN_CONSTANT_DB and physical_db > constant_db:
        return f"one value for all places fits them better ({constant_db:.1f} dB, against {physical_db:.1f})"
    return None


def _cautions(trial: Trial, settings: Measurements, fit: Fit) -> list[str]:
    points = trial.predictor.points
    fits = {each: _sector_fit(trial, fit, each) for each in np.unique(points.sector).tolist()}
    limits = {"turned_deg": settings.max_turn_deg, "tilted_deg": settings.max_tilt_deg}
    found = {
        "have no readings, so they get no offset": [each for each in range(len(trial.sector_ids)) if each not in fits],
        f"have too few readings to be fitted, and move by at most {THIN_OFFSET_DB:g} dB. Measure more of them": [
            each for each in fits if fit.is_thin[each]
        ],
        f"read over {_LARGE_OFFSET_DB:g} dB from the model. Check their power and antenna, and the bandwidth": [
            each for each, result in fits.items() if abs(result.offset_db) > _LARGE_OFFSET_DB
        ],
        "have been turned or tilted as far as measurements.max_turn_deg or max_tilt_deg allows. Check their antennas": [
            each
            for each, result in fits.items()
            if any(0 < 0.98 * limit < abs(getattr(result, key)) for key, limit in limits.items())
        ],
        f"seem to be aimed otherwise than listed. {_AS_DRIVEN}": [
            each
            for each, result in fits.items()
            if abs(result.tilted_deg) > _LARGE_TILT_DEG or abs(result.turned_deg) > _LARGE_TURN_DEG
        ],
    }
    cautions = [
        f"The sectors {some([trial.sector_ids[each] for each in sectors])} {said}."
        for said, sectors in found.items()
        if sectors
    ]
    if (apart_db := np.ptp(fit.device_offset_db)) > _LARGE_OFFSET_DB and settings.reference_device is None:
        cautions.append(f"The devices differ by {apart_db:.0f} dB. Name the true one in measurements.reference_device.")
    if trial.terms.model == "ideal":
        cautions.append(
            "The `ideal` model has no terms to fit. Set propagation.model to street, which measures better."
        )
    return cautions
