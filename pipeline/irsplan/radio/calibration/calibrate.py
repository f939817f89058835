"""Fit the model, krige what remains, judge both on held-out ground, and keep what the readings bear out."""

from collections.abc import Callable

import numpy as np

from irsplan.console import progress
from irsplan.inputs.places import some
from irsplan.params.street import Measurements
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration import kriging
from irsplan.radio.calibration.comparison import Trial, compare
from irsplan.radio.calibration.fit import THIN_OFFSET_DB, Fit, blocks_of, fit_model, fit_offsets, thin_sectors
from irsplan.radio.calibration.prediction import decibels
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
_LEAST_CORRECTION_GAIN = 0.01  # the share of the error that the correction must remove
_ADVICE = (
    "Check the sectors' positions, azimuths, powers and ids, and the file's columns; `irsplan compare` maps the errors."
)


def calibrate(trial: Trial, settings: Measurements) -> tuple[Calibration, dict[str, Floats]]:
    """Return the calibration, and the held-out predictions at each point, by name."""
    points = trial.predictor.points
    block, known = blocks_of(points.position_m, settings.block_m), ~points.at_floor
    blocks, everything = int(labels(*block[known].T).max()) + 1, np.ones(len(points), np.bool_)
    folds = [held for fold in range(FOLDS) if (held := block.sum(axis=1) % FOLDS == fold).any()]

    def with_offsets(predicted_db: Floats, is_thin: Callable[[Mask], Mask]) -> Floats:
        result_db, excess_db = predicted_db.copy(), points.gain_db - predicted_db
        for held in folds:
            result_db[held] += fit_offsets(trial, settings, known & ~held, excess_db, is_thin(~held))[2][held]
        return result_db

    model_db, none_thin = trial.model_db(), np.zeros(len(trial.sector_ids), np.bool_)
    baseline_db, offsets_db, constant_db = (
        with_offsets(predicted_db, lambda used: none_thin)
        for predicted_db in (trial.predictor.baseline_db(trial.antennas), model_db, np.zeros(len(points)))
    )
    status: Status
    corrections: list[Correction] = []
    if known.sum() < LEAST_POINTS or blocks < LEAST_BLOCKS or thin_sectors(trial, settings, everything).all():
        status, warnings = "too_few", [_too_few(int(known.sum()), blocks, settings)]
        offsets = fit_offsets(trial, settings, known, points.gain_db - model_db, ~none_thin)
        fit = Fit(trial.terms, list(trial.antennas), *offsets, ~none_thin)
        physical_db = corrected_db = own_db = with_offsets(model_db, lambda used: ~none_thin)
    else:
        physical_db, corrected_db, own_db = np.zeros((3, len(points)))
        with progress("Calibrating", len(folds) + 1) as advance:
            for held in folds:
                predictions = _predictions(trial, fit_model(trial, settings, ~held), known & ~held, held)
                physical_db[held], corrected_db[held], own_db[held] = predictions
                advance(1)
            fit = fit_model(trial, settings, everything)
            errors = [_rmse_db(trial, each) for each in (constant_db, offsets_db, physical_db, corrected_db)]
            if contradiction := _contradiction(fit, *errors[:3]):
                status, warnings = "contradictory", [f"{contradiction} Nothing is fitted. {_ADVICE}"]
                offsets = 0 * fit.sector_offset_db, 0 * fit.device_offset_db, 0 * fit.offset_db
                fit = Fit(trial.terms, list(trial.antennas), *offsets, ~none_thin)
                physical_db = corrected_db = own_db = model_db
            else:
                status, warnings = "fitted", _cautions(trial, settings, fit)
                if errors[3] < errors[2] * (1 - _LEAST_CORRECTION_GAIN):
                    corrections = _corrections(trial, fit)
                else:
                    corrected_db = own_db = physical_db
            advance(1)

    held_out = HeldOut(
        block_m=settings.block_m,
        folds=len(folds),
        baseline=trial.score("distance formula, with offsets", baseline_db),
        offsets=trial.score(f"{trial.terms.model} model, with offsets", offsets_db),
        physical=trial.score("calibrated model", physical_db),
        corrected=trial.score("calibrated and corrected near the route", corrected_db),
        corrected_for_device=trial.score("calibrated and corrected for each device", own_db),
    )
    devices = np.unique(points.device[known])
    result = Calibration(
        status=status,
        warnings=warnings,
        points=int(known.sum()),
        blocks=blocks,
        propagation=fit.terms,
        sectors={trial.sector_ids[each]: _sector_fit(trial, fit, each) for each in np.unique(points.sector[known])},
        device_offsets_db={trial.account.devices[each]: _rounded(fit.device_offset_db[each]) for each in devices},
        held_out=held_out,
        comparison=compare(trial, settings.square_m),
        corrections=corrections,
    )
    if status != "fitted":
        return result, {"Model": physical_db}
    return result, {"Calibrated, held out": physical_db, "Corrected too, held out": corrected_db}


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
    gain, scattered = trial.predictor.gains(fit.terms, fit.antennas)
    predicted_db, contrast_db = decibels(gain) + fit.offset_db, kriging.contrast_db(gain, scattered)
    sample = kriging.Sample(points.position_m, points.pair, contrast_db, points.rows, points.gain_db - predicted_db)
    used = used & ~fit.is_thin[points.sector]
    anchors = [evenly(np.flatnonzero(used & (beam == each)), kriging.MAX_POINTS) for each in np.unique(beam[used])]
    if not anchors:
        return predicted_db, contrast_db, []
    variances = kriging.likeliest_variances([sample.take(each) for each in anchors])
    return predicted_db, contrast_db, [(each, kriging.kriged(sample.take(each), variances)) for each in anchors]


def _predictions(trial: Trial, fit: Fit, used: Mask, wanted: Mask) -> Floats:
    """Return [3, wanted point]: the physical model, that with the plan's correction, and that with the device's own."""
    points, pair = trial.predictor.points, trial.predictor.points.pair
    predicted_db, contrast_db, fields = _fields(trial, fit, used)
    result_db = np.tile(predicted_db, (3, 1))
    for anchors, field in fields:
        for each in np.unique(pair[wanted & np.isin(points.sector, points.sector[anchors])]):
            at = np.flatnonzero(wanted & (pair == each))
            in_sector = points.sector[anchors] == points.sector[at[0]]
            shares = in_sector / len(np.unique(pair[anchors][in_sector])), (pair[anchors] == each).astype(np.float64)
            result_db[1:, at] += [field.at(points.position_m[at], contrast_db[at], own) for own in shares]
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


def _too_few(points: int, blocks: int, settings: Measurements) -> str:
    return (
        f"There are too few measurements to calibrate (points: {points:,}; blocks of {settings.block_m:g} m: "
        f"{blocks:,}). It takes {LEAST_POINTS} points in {LEAST_BLOCKS} blocks, most of them of one sector. The model "
        f"stays as it is, but for an offset of at most {THIN_OFFSET_DB:g} dB. Measure along more streets."
    )


def _contradiction(fit: Fit, constant_db: float, offsets_db: float, physical_db: float) -> str | None:
    """Judge by held-out errors: of one value for all places, of the model with offsets, and of the fitted model."""
    start = "The measurements contradict the model or each other:"
    if physical_db > _WORST_ERROR_DB:
        return f"{start} even the best fit is {physical_db:.1f} dB out on held-out ground."
    if offsets_db > constant_db + _WORSE_THAN_CONSTANT_DB and physical_db > constant_db:
        return f"{start} one value for all places fits them better ({constant_db:.1f} dB, against {physical_db:.1f})."
    if (largest_db := np.abs(fit.sector_offset_db).max()) > _IMPOSSIBLE_OFFSET_DB:
        return f"{start} a sector would need an offset of {largest_db:.0f} dB."
    return None


def _cautions(trial: Trial, settings: Measurements, fit: Fit) -> list[str]:
    points = trial.predictor.points
    fits = {each: _sector_fit(trial, fit, each) for each in np.unique(points.sector).tolist()}
    limits = {"turned_deg": settings.max_turn_deg, "tilted_deg": settings.max_tilt_deg}
    found = {
        "have no readings, so they get the fitted terms but no offset": [
            each for each in range(len(trial.sector_ids)) if each not in fits
        ],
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
