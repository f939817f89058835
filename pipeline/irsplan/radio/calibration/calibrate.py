"""Fit the model, krige what remains, judge both on held-out ground, and keep what the readings bear out."""

from itertools import compress

import numpy as np
from threadpoolctl import threadpool_limits

from irsplan.arrays import Flags, Floats, Indices
from irsplan.console import note, progress
from irsplan.params.propagation import Measurements
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration import kriging
from irsplan.radio.calibration.comparison import Trial, compare, rounded
from irsplan.radio.calibration.fit import (
    THIN_OFFSET_DB,
    Fit,
    blocks_of,
    fit_model,
    fit_offsets,
    shared_offset_db,
    thin_sectors,
)
from irsplan.radio.calibration.readings import evenly, labels
from irsplan.radio.calibration.record import Calibration, HeldOut, SectorFit, Status
from irsplan.words import some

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


def calibrate(trial: Trial, settings: Measurements) -> tuple[Calibration, dict[str, Floats]]:
    """Return the calibration, and the held-out predictions at each point, by name."""
    folds, points = _Folds(trial, settings), trial.predictor.points.take(~trial.predictor.points.at_floor)
    # More threads make these small matrices far slower on a busy machine, and their rounding vary.
    with threadpool_limits(1, "blas"):
        status, warnings, fit, fits, physical_db = folds.borne_out()
        corrected_db, for_device_db = folds.corrected(fits) if fits else (physical_db, physical_db)
        if folds.rmse_db(corrected_db) > folds.rmse_db(physical_db) - _TOLERANCE_DB:
            corrected_db, for_device_db, corrections = physical_db, physical_db, []
        else:
            corrections = [correction for _, correction in _kriged(trial, fit, folds.known)[1]]
    is_fitted = status == "fitted" or (status == "contradictory" and fit.offset_db.any())
    baseline_db, devices = folds.with_offsets(trial.predictor.baseline_db(trial.antennas)), trial.account.devices
    result = Calibration(
        status=status,
        warnings=warnings,
        points=len(points),
        blocks=folds.blocks,
        propagation=fit.terms,
        sectors={trial.sector_ids[each]: _sector_fit(trial, fit, each) for each in np.unique(points.sector)},
        shared_offset_db=rounded(shared_offset_db(fit.sector_offset_db, fit.is_thin)),
        device_offsets_db={devices[each]: rounded(fit.device_offset_db[each]) for each in np.unique(points.device)},
        held_out=HeldOut(
            block_m=settings.block_m,
            folds=len(folds.held),
            baseline=trial.score("distance formula, with offsets", baseline_db),
            offsets=trial.score(f"{trial.terms.model} model, with offsets", folds.with_offsets(trial.model_db())),
            physical=trial.score("calibrated model" if is_fitted else "model", physical_db),
            corrected=trial.score("calibrated and corrected near the route", corrected_db),
            corrected_for_device=trial.score("calibrated and corrected for each device", for_device_db),
        ),
        comparison=compare(trial, settings.square_m),
        corrections=corrections,
    )
    predictions = {"Calibrated, held out" if is_fitted else "Model": physical_db}
    return result, predictions | ({"Corrected too, held out": corrected_db} if corrections else {})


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

    def rmse_db(self, predicted_db: Floats) -> float:
        """Return the error of a prediction."""
        return float(np.sqrt(np.mean(self.trial.errors_db(predicted_db)[self.known] ** 2)))

    def borne_out(self) -> tuple[Status, list[str], Fit, list[Fit], Floats]:
        """Go from offsets to terms and angles, if held-out ground bears that out.

        Return the status, warnings, the fit to all points, any fits without each fold, and the held-out predictions.
        """
        trial, settings, known = self.trial, self.settings, self.known
        model_db, everything = trial.model_db(), np.ones(len(known), np.bool_)
        all_thin = np.ones(len(trial.sector_ids), np.bool_)
        if known.sum() < LEAST_POINTS or self.blocks < LEAST_BLOCKS or thin_sectors(trial, settings, everything).all():
            offsets = fit_offsets(trial, settings, known, trial.predictor.points.gain_db - model_db, all_thin)
            warning = (
                f"There are too few measurements to calibrate (points: {known.sum():,}; blocks of {settings.block_m:g} "
                f"m: {self.blocks:,}). It takes {LEAST_POINTS} points in {LEAST_BLOCKS} blocks, most of them of one "
                f"sector. The model stays as it is, but for an offset of at most {THIN_OFFSET_DB:g} dB. Measure along "
                "more streets."
            )
            fit = Fit(trial.terms, list(trial.antennas), *offsets, all_thin)
            return "too_few", [warning], fit, [], self.with_offsets(model_db, thin=True)

        note("Fitting the model, once for each fold and once to all points.")
        (fits, physical_db), (plain_fits, plain_db) = (self.fitted(offsets_only=each) for each in (False, True))
        constant, plain, physical = map(self.rmse_db, (self.with_offsets(0 * model_db), plain_db, physical_db))
        best, contradiction = min(plain, physical), ""
        if best > _WORST_ERROR_DB:
            contradiction = f"even the best fit is {best:.1f} dB out on held-out ground"
        elif plain > constant + _WORSE_THAN_CONSTANT_DB and best > constant:
            contradiction = f"one value for all places fits them better ({constant:.1f} dB, against {best:.1f})"
        # Terms that are bent to such readings would reach the devices' links too. Offsets and kriging still help.
        if offsets_only := bool(contradiction) or physical > plain + _TOLERANCE_DB:
            fits, physical_db = plain_fits, plain_db
        fit = fit_model(trial, settings, everything, offsets_only=offsets_only)
        if (off_db := np.abs(fit.sector_offset_db).max()) > _IMPOSSIBLE_OFFSET_DB:
            offsets = 0 * fit.sector_offset_db, 0 * fit.device_offset_db, 0 * fit.offset_db
            warning = f"{_CONTRADICT} a sector would need an offset of {off_db:.0f} dB. Nothing is fitted. {_ADVICE}"
            return "contradictory", [warning], Fit(trial.terms, list(trial.antennas), *offsets, all_thin), [], model_db
        warning = f"{_CONTRADICT} {contradiction}. {_KEPT} {_ADVICE}" if contradiction else _OFFSETS_ONLY
        warnings = [warning] * offsets_only + _cautions(trial, settings, fit)
        return "contradictory" if contradiction else "fitted", warnings, fit, fits, physical_db

    def corrected(self, fits: list[Fit]) -> Floats:
        """Return [2, point], held out: the fitted model with the plan's correction, and with the device's own."""
        trial, points, result_db = self.trial, self.trial.predictor.points, np.zeros((2, len(self.known)))
        pair, contrast_db = points.pair, kriging.contrast_db(trial.predictor.screen_db)
        with progress("Kriging", len(fits)) as advance:
            for held, fit in zip(self.held, fits, strict=True):
                predicted_db, fields = _kriged(trial, fit, self.known & ~held)
                result_db[:, held] = predicted_db[held]
                for anchors, field in fields:
                    for each in np.unique(pair[held & np.isin(points.sector, points.sector[anchors])]):
                        at = np.flatnonzero(held & (pair == each))
                        shares = field.of_average_device(trial.sector_ids[points.sector[at[0]]]), pair[anchors] == each
                        result_db[:, at] += [field.at(points.position_m[at], contrast_db[at], own) for own in shares]
                advance(1)
        return result_db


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


def _kriged(trial: Trial, fit: Fit, used: Flags) -> tuple[Floats, list[tuple[Indices, kriging.Correction]]]:
    """Return the fitted model's gain at all points, and each beam's anchors and correction."""
    points, beam, contrast_db = trial.predictor.points, _beams(trial), kriging.contrast_db(trial.predictor.screen_db)
    predicted_db = trial.predictor.gain_db(fit.terms, fit.antennas) + fit.offset_db
    used, excess_db = used & ~fit.is_thin[points.sector], points.gain_db - predicted_db
    sample = kriging.Sample(points.sector, points.pair, points.position_m, contrast_db, points.rows, excess_db)
    anchors = [evenly(np.flatnonzero(used & (beam == each)), kriging.MAX_POINTS) for each in np.unique(beam[used])]
    if not anchors:
        return predicted_db, []
    variances = kriging.likeliest_variances(list(map(sample.take, anchors)))
    return predicted_db, [(each, kriging.kriged(sample.take(each), variances, trial.sector_ids)) for each in anchors]


def _sector_fit(trial: Trial, fit: Fit, sector: int) -> SectorFit:
    points, given, fitted = trial.predictor.points, trial.antennas[sector], fit.antennas[sector]
    return SectorFit(
        points=int(np.sum((points.sector == sector) & ~points.at_floor)),
        offset_db=rounded(fit.sector_offset_db[sector]),
        azimuth_deg=rounded(fitted.azimuth_deg % 360),
        downtilt_deg=rounded(fitted.downtilt_deg),
        turned_deg=rounded(fitted.azimuth_deg - given.azimuth_deg),
        tilted_deg=rounded(fitted.downtilt_deg - given.downtilt_deg),
    )


def _cautions(trial: Trial, settings: Measurements, fit: Fit) -> list[str]:
    heard = np.isin(np.arange(len(trial.sector_ids)), trial.predictor.points.sector)
    fits = [_sector_fit(trial, fit, each) for each in range(len(heard))]
    offset_db, turn_deg, tilt_deg = np.abs([(each.offset_db, each.turned_deg, each.tilted_deg) for each in fits]).T
    at_limit = (turn_deg > 0.98 * settings.max_turn_deg) | (tilt_deg > 0.98 * settings.max_tilt_deg)
    is_thin, is_off = heard & fit.is_thin, ~fit.is_thin & (offset_db > _LARGE_OFFSET_DB)
    is_misaimed = (tilt_deg > _LARGE_TILT_DEG) | (turn_deg > _LARGE_TURN_DEG)
    shared_db = shared_offset_db(fit.sector_offset_db, fit.is_thin)
    usual = f"the offset of {shared_db:+.0f} dB that the others share" if shared_db else "no offset"
    moves = f"move by at most {THIN_OFFSET_DB:g} dB" + f" from {usual}" * bool(shared_db)
    found = {
        f"have no readings, so they get {usual}": ~heard,
        f"have too few readings to be fitted, and {moves}. Measure more of them": is_thin,
        f"read over {_LARGE_OFFSET_DB:g} dB from the model. Check their power and antenna, and the bandwidth": is_off,
        "have been turned or tilted as far as measurements.max_turn_deg or max_tilt_deg allows. "
        "Check their antennas": at_limit,
        f"seem to be aimed otherwise than listed. {_AS_DRIVEN}": is_misaimed,
    }
    named = {said: list(compress(trial.sector_ids, marks)) for said, marks in found.items()}
    cautions = [f"The sectors {some(ids)} {said}." for said, ids in named.items() if ids]
    if (apart_db := np.ptp(fit.device_offset_db)) > _LARGE_OFFSET_DB and settings.reference_device is None:
        cautions.append(f"The devices differ by {apart_db:.0f} dB. Name the true one in measurements.reference_device.")
    if trial.terms.model == "ideal":
        cautions += ["The `ideal` model has no terms to fit. Set propagation.model to street, which measures better."]
    return cautions
