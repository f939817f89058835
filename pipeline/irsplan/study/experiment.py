"""A user's own experiment: methods compared over the values of a key, and over seeded random instances."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.console import note, progress, table
from irsplan.errors import ParameterError
from irsplan.model.model import Model
from irsplan.params.plan import Sweep
from irsplan.params.schema import fields, nearest_key, shapes_gains
from irsplan.planning.plan import Plan
from irsplan.planning.scenario import Hints
from irsplan.planning.solve import check_agreement, check_methods, run_once
from irsplan.radio.gains import Gains
from irsplan.study.figures import experiment_figure, save_for_print, shown
from irsplan.study.ledger import Record, write_records
from irsplan.words import percent

_CONFIDENCE = 0.95
_TIME_LIMIT = "sweep.time_limit_s"
_IDLE = ("uncertainty", "report", "sweep", "verify", "area.name", "plan.robust")
_REPLACED = {"plan.methods": "sweep.methods", "plan.time_limit_s": _TIME_LIMIT}


class Estimate(NamedTuple):
    """A mean, and half the width of its confidence interval by Student's t. Each is NaN for too few samples."""

    mean: float
    margin: float
    samples: int

    @classmethod
    def of(cls, samples: Iterable[float]) -> "Estimate":
        """Estimate from independent samples."""
        from scipy.special import stdtrit

        values = np.array(list(samples), dtype=float)
        if len(values) < 2:
            return cls(float(values[0]) if len(values) else math.nan, math.nan, len(values))
        margin = stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(len(values))
        return cls(float(values.mean()), float(margin), len(values))


def instance(gains: Gains, asked: Sweep, number: int) -> Gains:
    """Keep each cell and each site by chance, and at least one cell that has a weight.

    The draw follows the seed, the number and the id alone, so an instance is the same at every value of a key.
    """

    def draws(noun: str, ids: NDArray[np.str_]) -> Floats:
        labels = (f"{asked.seed} {noun} {number} {name}" for name in (ids.tolist() if any(ids) else range(len(ids))))
        return np.array([int.from_bytes(hashlib.blake2b(x.encode(), digest_size=6).digest()) / 2**48 for x in labels])

    cell = draws("cell", gains.cell_id) + (gains.cell_weight == 0)
    site = draws("site", gains.site_id)
    return gains.part(cell=(cell < asked.cell_share) | (cell == cell.min()), site=site < asked.site_share)


def write_experiment(out: Path, model: Model) -> str:
    """Run every method on every instance at every value. Write the runs, their summary and a figure for each key.

    Each solve starts cold, so that none gains from another, and the plans are held against each other's proofs.
    """
    asked, folder, settings = model.params.sweep, model.inputs.folder, list(_settings(model))
    check_methods(asked.methods, folder)
    if asked.instances and any(changed.inputs.kept for *_, changed in settings):
        raise ParameterError("sweep.instances draws the sites at random, and so cannot hold plan.keep. Unset one.")
    solves = len(settings) * max(1, asked.instances) * len(asked.methods)
    note(f"Running {solves:,} solves with {', '.join(asked.methods)}, for up to {asked.time_limit_s:g} s each.")
    runs, summaries, tables = list[Record](), list[Record](), []
    with progress("Sweeping", solves) as advance:
        while settings:  # Each model is let go when it is done.
            key, value, changed = settings.pop(0)
            plans: list[list[Plan]] = []  # [instance, method]
            for number in range(max(1, asked.instances)):
                gains = instance(changed.gains, asked, number) if asked.instances else changed.gains
                scenario, limit_s = replace(changed.scenario, gains=gains), changed.params.sweep.time_limit_s
                plans.append([])
                for method in asked.methods:
                    plans[-1].append(plan := run_once(replace(scenario), method, limit_s, folder, Hints()))
                    runs.append({"key": key, "value": value, "instance": number} | _run_record(plan, gains.sites))
                    advance(1)
                check_agreement(plans[-1])
            by_method = list(zip(*plans, strict=True))
            summaries += [{"key": key, "value": value} | _summary_record(own, by_method[0]) for own in by_method]

    write_records(out / "runs.csv", runs)
    write_records(out / "summary.csv", summaries)
    for key in dict.fromkeys(row["key"] for row in summaries):
        rows = [row for row in summaries if row["key"] == key]
        save_for_print(experiment_figure(rows), out / (f"vary_{key}" if key else "instances"))
        tables.append(_summary_table(rows))
        outcomes = {(row["method"], repr(row["cost_mean"]), row["coverage_mean"]) for row in rows}
        if len(outcomes) == len(asked.methods) < len(rows):
            note(f"Every value of {key} gave the same costs and coverage. Check that no other setting overrides it.")
    means = "\nMeans, ± their 95 % confidence intervals. A cost counts only the instances in which the target was met."
    return "\n\n".join(tables) + means * (asked.instances > 1)


def _settings(model: Model) -> Iterator[tuple[str, Any, Model]]:
    """Yield each key and value with its model. All are checked before any time is spent."""
    if not model.params.sweep.vary:
        yield "", "", model
    for key, values in model.params.sweep.variations.items():
        if problem := _why_fixed(key, is_table=model.table is not None):
            raise ParameterError(f"sweep.vary: {key} {problem}")
        for value in values:
            yield key, value, model.edited([f"{key}={json.dumps(value, default=str)}"])


def _why_fixed(key: str, *, is_table: bool) -> str | None:
    if key not in (name for name, _ in fields()):
        return "is no key of params.yaml." + (f" Did you mean {nearest}?" if (nearest := nearest_key(key)) else "")
    if key in _REPLACED:
        return f"is not used by a sweep, which takes {_REPLACED[key]} in its place."
    if is_table and shapes_gains(key):
        return "is baked into the tables of --gains. Vary it in a workspace, which has the paths."
    if key != _TIME_LIMIT and key.startswith(_IDLE):
        return "has no effect on a sweep's plans. Vary a key of plan, surface, radio, mounts or propagation."
    return None


def _run_record(plan: Plan, sites: int) -> Record:
    """One that misses its target has no cost, lest that pass for an answer."""
    answer = {"cost": plan.cost, "lower_bound": plan.lower_bound, "devices": len(plan.surfaces)}
    return {
        "cells": plan.cells,
        "sites": sites,
        **plan.model_dump(include={"method", "status", "scope"}),
        **(answer if plan.meets_target else dict.fromkeys(answer)),
        **plan.model_dump(include={"coverage", "coverage_before", "seconds"}),
    }


def _summary_record(plans: Sequence[Plan], first: Sequence[Plan]) -> Record:
    """Sum up one method's plans over the instances. Its excess is over the `first`, where both met the target."""
    pairs = ((a, b) for a, b in zip(plans, first, strict=True) if a.meets_target and b.meets_target)
    estimates = {
        "cost": Estimate.of(plan.cost for plan in plans if plan.meets_target),
        "excess": Estimate.of(a.cost - b.cost for a, b in pairs),
        "coverage": Estimate.of(plan.coverage for plan in plans),
        "seconds": Estimate.of(plan.seconds for plan in plans),
    }
    record: Record = {"method": plans[0].method, "instances": len(plans)}
    record["proved"] = sum(plan.status in ("optimal", "unreachable") for plan in plans)
    record |= {"met": estimates["cost"].samples, "paired": estimates["excess"].samples}
    for name, (mean, margin, _) in estimates.items():
        record |= {f"{name}_mean": mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    return record


def _summary_table(rows: Sequence[Record]) -> str:
    def with_margin(row: Record, name: str) -> str:
        mean, margin = row[f"{name}_mean"], row[f"{name}_high"] - row[f"{name}_mean"]
        return "–" if math.isnan(mean) else f"{mean:.6g}" if math.isnan(margin) else f"{mean:,.2f} ± {margin:,.2f}"

    first = rows[0]["method"]
    columns = [
        [rows[0]["key"], *(shown(row["value"]) * (row["method"] == first) for row in rows)],
        ["method", *(row["method"] for row in rows)],
        ["met", *(f"{row['met']} of {row['instances']}" for row in rows)],
        ["proved", *(str(row["proved"]) for row in rows)],
        ["cost", *(with_margin(row, "cost") for row in rows)],
        [f"over {first}", *(with_margin(row, "excess") * (row["method"] != first) for row in rows)],
        ["coverage", *(percent(row["coverage_mean"]) for row in rows)],
        ["seconds", *(f"{row['seconds_mean']:.2f}" for row in rows)],
    ]
    filled = [column for column in columns if any(column[1:])]
    return table([*zip(*filled, strict=True)], text_columns=1 + bool(rows[0]["key"]))
