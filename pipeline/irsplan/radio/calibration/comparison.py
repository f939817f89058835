"""What the model and three formulas predict at the points of a drive test, their errors, and the tables of those."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from irsplan.arrays import Flags, Floats, Indices
from irsplan.console import table
from irsplan.params.propagation import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.readings import Account, Readings
from irsplan.radio.calibration.record import Calibration, Comparison, Errors, PairErrors, Score
from irsplan.radio.links import MastLinks, Medium
from irsplan.radio.street import free_space_gain
from irsplan.tracing.paths import PathTable

BASELINE = "the antenna's gain less 35 log₁₀ d"
NO_SIGNAL_DB = -299.0
_BASELINE_EXPONENT = 3.5
_BASELINE_FREE_M = 5  # where it equals free space, which puts it within 1 dB of 3GPP's street canyon out of sight
_MACRO_FROM_M = 17.5  # halfway between the masts of 3GPP's UMi and UMa
LINE = "line fitted here"
_SHOWN = [key for key in Propagation.model_fields if key not in ("model", "clutter_height_m", "scatter_range_m")]


class Predictor:
    """The plan's direct links at the points of a drive test, for any terms and antennas."""

    def __init__(self, medium: Medium, paths: PathTable, mast: Indices, height_m: Floats, points: Readings) -> None:
        """`paths` lead from the masts to the squares. `mast` and its `height_m` are each sector's."""
        self.points, self.masts_m, self.mast = points, paths.sources_m, mast[points.sector]
        self._mast_height_m, self._frequency_hz = height_m[points.sector], medium.street.frequency_hz
        self._offset_m = paths.receivers_m[points.square] - self.masts_m[self.mast]
        self.distance_m: Floats = np.maximum(np.linalg.norm(self._offset_m, axis=1), 1e-3)
        self.in_sight: Flags = paths.in_sight()[self.mast, points.square]
        self.screen_db, self._sectors = np.zeros(len(points)), []
        for sector in np.unique(points.sector).tolist():
            own = np.flatnonzero(points.sector == sector)
            squares, square = np.unique(points.square[own], return_inverse=True)
            shadows = medium.shadows(self.masts_m[[mast[sector]]], paths.receivers_m[squares]).take(0)
            self.screen_db[own] = shadows.screen_db[square]
            self._sectors.append((sector, own, square, MastLinks(medium, paths, mast[sector], squares, shadows)))

    def gain_db(self, terms: Propagation, antennas: Sequence[Pattern]) -> Floats:
        """Return each point's gain."""
        gain = np.zeros(len(self.points))
        for sector, own, square, links in self._sectors:
            gain[own] = links.gain(antennas[sector], terms)[square]
        return _decibels(gain)

    def line_db(self) -> Floats:
        """Return the line in log d that best fits the points, with one slope and a level for each pair."""
        points, log_d, known = self.points, np.log10(self.distance_m), ~self.points.at_floor
        run, level_db = log_d - _pair_means(points, log_d), _pair_means(points, points.gain_db)
        return np.asarray(level_db + run * ((run * points.gain_db) @ known) / (run**2 @ known + 1e-6))

    def baseline_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by a formula that knows only the distance and the antenna."""
        beyond = np.maximum(self.distance_m / _BASELINE_FREE_M, 1) ** (2 - _BASELINE_EXPONENT)
        return _decibels(self._antenna_gain(antennas) * free_space_gain(self.distance_m, self._frequency_hz) * beyond)

    def tr38901_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by 3GPP's formulas, told which points are in sight."""
        ends = self.distance_m, self._mast_height_m, self.points.height_m
        return _decibels(self._antenna_gain(antennas)) - tr38901_loss_db(*ends, self.in_sight, self._frequency_hz)

    def _antenna_gain(self, antennas: Sequence[Pattern]) -> Floats:
        gain, directions = np.zeros(len(self.points)), self._offset_m / self.distance_m[:, None]
        for sector, own, *_ in self._sectors:
            gain[own] = antennas[sector].amplitude(directions[own]) ** 2
        return gain


def tr38901_loss_db(distance_m: Floats, mast_m: Floats, user_m: Floats, in_sight: Flags, frequency_hz: float) -> Floats:
    """Return the mean path loss of TR 38.901, table 7.4.1-1: UMa from a high mast, and UMi street canyon otherwise."""
    is_macro, log_d, log_f = mast_m >= _MACRO_FROM_M, np.log10(distance_m), math.log10(frequency_hz / 1e9)
    break_m = 4 * np.maximum(mast_m - 1, 0.1) * np.maximum(user_m - 1, 0.1) * frequency_hz / speed_of_light
    log_break = np.log10(break_m**2 + (mast_m - user_m) ** 2)
    near_db = np.where(is_macro, 28 + 22 * log_d, 32.4 + 21 * log_d)
    far_db = 40 * log_d + np.where(is_macro, 28 - 9 * log_break, 32.4 - 9.5 * log_break)
    seen_db = np.maximum(near_db, far_db) + 20 * log_f
    macro_db = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (user_m - 1.5)
    micro_db = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (user_m - 1.5)
    return np.where(in_sight, seen_db, np.maximum(seen_db, np.where(is_macro, macro_db, micro_db)))


def _pair_means(points: Readings, values: Floats) -> Floats:
    """Return [point]: the mean over its pair's points that lie above the floor."""
    pair, known = points.pair, ~points.at_floor
    return np.asarray((np.bincount(pair, values * known) / np.maximum(np.bincount(pair, known), 1))[pair])


def rounded(value: float) -> float:
    """Return a figure for a result file."""
    return round(float(value), 3) + 0.0


def _decibels(gain: Floats) -> Floats:
    """Return power gains in dB, with −300 for none."""
    return 10 * np.log10(np.maximum(gain, 1e-30))


class Trial(NamedTuple):
    """A traced drive test, and the model as params.yaml has it."""

    predictor: Predictor
    account: Account
    sector_ids: Sequence[str]
    antennas: Sequence[Pattern]
    terms: Propagation

    def model_db(self) -> Floats:
        """Return the gain that it predicts at each point."""
        return self.predictor.gain_db(self.terms, self.antennas)

    def errors_db(self, predicted_db: Floats, *, without_offsets: bool = False) -> Floats:
        """Return predicted less measured, or that less each pair's mean. It is NaN, as unknown, at the floor."""
        points = self.predictor.points
        error_db = predicted_db - points.gain_db
        return np.where(points.at_floor, np.nan, error_db - without_offsets * _pair_means(points, error_db))

    def score(self, name: str, predicted_db: Floats) -> Score:
        """Sum up the errors of a prediction."""
        points, in_sight = self.predictor.points, self.predictor.in_sight
        known, pair, sectors, devices = ~points.at_floor, points.pair, self.sector_ids, self.account.devices
        error_db, rest_db = self.errors_db(predicted_db), self.errors_db(predicted_db, without_offsets=True)

        def errors(chosen: Flags) -> Errors:
            error, rest = error_db[chosen & known], rest_db[chosen & known]
            figures = error.mean(), error.std(), np.sqrt(np.mean(error**2)), np.sqrt(np.mean(rest**2))
            bias, spread, rmse, after = map(rounded, figures)
            return Errors(points=len(error), bias_db=bias, spread_db=spread, rmse_db=rmse, rmse_after_offset_db=after)

        firsts = np.flatnonzero(known)[np.unique(pair[known], return_index=True)[1]]
        return Score(
            name=name,
            **dict(errors(known)),
            in_sight=errors(in_sight) if (in_sight & known).any() else None,
            out_of_sight=errors(~in_sight) if (~in_sight & known).any() else None,
            sectors={sectors[each]: errors(points.sector == each) for each in np.unique(points.sector[known])},
            pairs=[
                PairErrors(sector=sectors[points.sector[at]], device=devices[points.device[at]], **dict(errors(own)))
                for at, own in zip(firsts, pair[firsts, None] == pair, strict=True)
            ],
        )


def compare(trial: Trial, square_m: float) -> Comparison:
    """Hold the model and the formulas against the points. Only the line is fitted."""
    return Comparison(
        **dict(trial.score(trial.terms.model, trial.model_db())),
        baseline=trial.score(BASELINE, trial.predictor.baseline_db(trial.antennas)),
        tr38901=trial.score("3GPP TR 38.901", trial.predictor.tr38901_db(trial.antennas)),
        line=trial.score(LINE, trial.predictor.line_db()),
        file=trial.account.path.name,
        square_m=square_m,
        rows=trial.account.rows,
        left_out=trial.account.left_out,
    )


def comparison_text(result: Comparison) -> str:
    """Set the errors out for the terminal."""
    scores = {f"{result.name} model": result, "distance formula": result.baseline, result.tr38901.name: result.tr38901}
    scores[LINE] = result.line
    parts: dict[str, list[Errors | None]] = {
        "all": list(scores.values()),
        "in sight": [score.in_sight for score in scores.values()],
        "out of sight": [score.out_of_sight for score in scores.values()],
    }
    if len(result.sectors) > 1:
        parts |= {f"sector {name}": [score.sectors[name] for score in scores.values()] for name in result.sectors}
    rows = [["", "", "points", "bias", "spread", "RMSE", "after offsets"]]
    for part, each in parts.items():
        for index, (name, errors) in enumerate(zip(scores, each, strict=True)):
            if errors is not None:
                figures = (errors.spread_db, errors.rmse_db, errors.rmse_after_offset_db)
                start = ["", name, ""] if index else [part, name, f"{errors.points:,}"]
                rows.append([*start, f"{errors.bias_db:+.1f}", *(f"{figure:.1f}" for figure in figures)])
    legend = (
        "Errors are predicted less measured, in dB. `After offsets` takes off each sector's mean on each device.\n"
        f"The distance formula is {BASELINE}. 3GPP's is told which points are in sight.\n"
        "The line in log d is fitted to these very points, with those offsets and no antenna: it is the one to beat."
    )
    return "\n\n".join([_account_text(result), table(rows, text_columns=2), legend])


def calibration_text(result: Calibration, start: Propagation) -> str:
    """Set the fitted values and the held-out errors out for the terminal."""
    held, pieces = result.held_out, [_account_text(result.comparison)]
    if result.status == "fitted" and start.model == "street":
        terms = [[key, *(f"{getattr(each, key):.3g}" for each in (start, result.propagation))] for key in _SHOWN]
        pieces.append(table([["propagation", "given", "fitted"], *terms]))
    sectors = [
        [name, f"{fit.points:,}", f"{fit.offset_db:+.1f} dB", f"{fit.turned_deg:+.1f}°", f"{fit.tilted_deg:+.1f}°"]
        for name, fit in result.sectors.items()
    ]
    pieces.append(table([["sector", "points", "offset", "turned clockwise", "tilted down"], *sectors]))
    if len(result.device_offsets_db) > 1:
        offsets = ", ".join(f"{name or 'unnamed'} {value:+.1f} dB" for name, value in result.device_offsets_db.items())
        pieces.append(f"The devices' own offsets, which stay out of the plan: {offsets}.")
    scores = [held.baseline, held.offsets, held.physical] if result.status == "fitted" else [held.physical]
    scores += [held.corrected] if result.corrections else []
    rows = [[f"RMSE in dB, on held-out {held.block_m:g} m blocks", "all", "in sight", "out of sight"]]
    for score in scores:
        parts = score, score.in_sight, score.out_of_sight
        rows.append([score.name, *("" if part is None else f"{part.rmse_db:.1f}" for part in parts)])
    return "\n\n".join([*pieces, table(rows)])


def _account_text(result: Comparison) -> str:
    used = result.rows - sum(result.left_out.values())
    squares = f", averaged over {result.square_m:g} m squares" if result.square_m else ""
    lines = [f"{result.file}: {used:,} of {result.rows:,} rows are used{squares}. Points: {result.points:,}."]
    return "\n".join(lines + [f"  left out, {reason}: {rows:,}" for reason, rows in result.left_out.items()])
