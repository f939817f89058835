"""A model's errors at the points of a drive test, and the tables that show them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irsplan.params.street import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.prediction import BASELINE, Predictor
from irsplan.radio.calibration.readings import Account, Floats, Mask
from irsplan.radio.calibration.record import Calibration, Comparison, Errors, PairErrors, Score

LINE = "line fitted here"
_SHOWN = [key for key in Propagation.model_fields if key not in ("model", "clutter_height_m", "scatter_range_m")]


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
        error_db, known, pair = predicted_db - points.gain_db, ~points.at_floor, points.pair
        means_db = np.bincount(pair, error_db * known) / np.maximum(np.bincount(pair, known), 1)
        return np.where(known, error_db - without_offsets * means_db[pair], np.nan)

    def score(self, name: str, predicted_db: Floats) -> Score:
        """Sum up the errors of a prediction."""
        points, in_sight = self.predictor.points, self.predictor.in_sight
        known, pair = ~points.at_floor, points.pair
        error_db, rest_db = self.errors_db(predicted_db), self.errors_db(predicted_db, without_offsets=True)

        def errors(chosen: Mask) -> Errors:
            error, rest = error_db[chosen & known], rest_db[chosen & known]
            figures = error.mean(), error.std(), np.sqrt(np.mean(error**2)), np.sqrt(np.mean(rest**2))
            bias, spread, rmse, after = (round(float(figure), 3) + 0.0 for figure in figures)
            return Errors(points=len(error), bias_db=bias, spread_db=spread, rmse_db=rmse, rmse_after_offset_db=after)

        firsts = np.flatnonzero(known)[np.unique(pair[known], return_index=True)[1]]
        return Score(
            name=name,
            **dict(errors(known)),
            in_sight=errors(in_sight) if (in_sight & known).any() else None,
            out_of_sight=errors(~in_sight) if (~in_sight & known).any() else None,
            sectors={self.sector_ids[each]: errors(points.sector == each) for each in np.unique(points.sector[known])},
            pairs=[
                PairErrors(
                    sector=self.sector_ids[points.sector[first]],
                    device=self.account.devices[points.device[first]],
                    **dict(errors(pair == pair[first])),
                )
                for first in firsts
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
    rows = [["", "points", "", "bias", "spread", "RMSE", "after offsets"]]
    for part, each in parts.items():
        for index, (name, errors) in enumerate(zip(scores, each, strict=True)):
            if errors is not None:
                figures = (errors.spread_db, errors.rmse_db, errors.rmse_after_offset_db)
                start = ["", ""] if index else [part, f"{errors.points:,}"]
                rows.append([*start, name, f"{errors.bias_db:+.1f}", *(f"{figure:.1f}" for figure in figures)])
    legend = (
        "Errors are predicted less measured, in dB. `After offsets` takes off each sector's mean on each device.\n"
        f"The distance formula is {BASELINE}. 3GPP's is told which points are in sight.\n"
        "The line in log d is fitted to these very points, with those offsets and no antenna: it is the one to beat."
    )
    return "\n\n".join([_account_text(result), _table(rows, left=(0, 2)), legend])


def calibration_text(result: Calibration, start: Propagation) -> str:
    """Set the fitted values and the held-out errors out for the terminal."""
    held, pieces = result.held_out, [_account_text(result.comparison)]
    if result.status == "fitted" and start.model == "street":
        terms = [[key, *(f"{getattr(each, key):.3g}" for each in (start, result.propagation))] for key in _SHOWN]
        pieces.append(_table([["propagation", "given", "fitted"], *terms]))
    sectors = [
        [name, f"{fit.points:,}", f"{fit.offset_db:+.1f} dB", f"{fit.turned_deg:+.1f}°", f"{fit.tilted_deg:+.1f}°"]
        for name, fit in result.sectors.items()
    ]
    pieces.append(_table([["sector", "points", "offset", "turned clockwise", "tilted down"], *sectors]))
    if len(result.device_offsets_db) > 1:
        offsets = ", ".join(f"{name or 'unnamed'} {value:+.1f} dB" for name, value in result.device_offsets_db.items())
        pieces.append(f"The devices' own offsets, which stay out of the plan: {offsets}.")
    scores = [held.baseline, held.offsets, held.physical] if result.status == "fitted" else [held.physical]
    scores += [held.corrected] if result.corrections else []
    rows = [
        [
            score.name,
            *("" if part is None else f"{part.rmse_db:.1f}" for part in (score, score.in_sight, score.out_of_sight)),
        ]
        for score in scores
    ]
    pieces.append(
        _table([[f"RMSE in dB, on held-out {held.block_m:g} m blocks", "all", "in sight", "out of sight"], *rows])
    )
    return "\n\n".join(pieces)


def _account_text(result: Comparison) -> str:
    used = result.rows - sum(result.left_out.values())
    squares = f", averaged over {result.square_m:g} m squares" if result.square_m else ""
    lines = [f"{result.file}: {used:,} of {result.rows:,} rows are used{squares}. Points: {result.points:,}."]
    return "\n".join(lines + [f"  left out, {reason}: {rows:,}" for reason, rows in result.left_out.items()])


def _table(rows: list[list[str]], left: Sequence[int] = (0,)) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )
