"""A user's own experiment: methods compared over the values of a key, and over seeded random instances."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.plan import Plan
from irsplan.planning.scenario import Hints, Scenario
from irsplan.planning.solve import check_agreement, run_once
from irsplan.planning.summary import percent
from irsplan.radio.gains import Gains
from irsplan.study.ledger import aligned

_CONFIDENCE = 0.95


@dataclasses.dataclass(frozen=True)
class Instances:
    """Random parts of a problem. With a `count` of 0, the whole problem is the only instance."""

    count: int = 0
    cell_share: float = 1.0
    site_share: float = 1.0
    seed: int = 0

    def table(self, gains: Gains, number: int) -> Gains:
        """Keep each cell and each site by chance, and at least one cell that has a weight.

        The draw follows the seed, the number and the id alone, so an instance is the same at every value of a key.
        """
        if not self.count:
            return gains
        cell_draws = self._draws(f"cell {number}", gains.cell_id) + (gains.cell_weight == 0)
        return gains.part(
            cell=(cell_draws < self.cell_share) | (cell_draws == cell_draws.min()),
            site=self._draws(f"site {number}", gains.site_id) < self.site_share,
        )

    def _draws(self, label: str, ids: NDArray[np.str_]) -> NDArray[np.float64]:
        names = ids.tolist() if any(ids) else range(len(ids))
        digests = (hashlib.blake2b(f"{self.seed} {label} {name}".encode(), digest_size=6).digest() for name in names)
        return np.array([int.from_bytes(digest) / 2**48 for digest in digests])


class Run(NamedTuple):
    """One method's rechecked plan for one instance, at one value."""

    key: str  # empty if none is varied
    value: Any
    instance: int
    sites: int
    plan: Plan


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


class Summary(NamedTuple):
    """One method at one value, over all instances."""

    key: str
    value: Any
    method: str
    instances: int
    proved: int  # cheapest or unreachable; a baseline's proof holds for its restricted problem only
    cost: Estimate  # over the instances in which it met the target
    excess: Estimate  # its cost less the first method's, over the instances in which both met the target
    coverage: Estimate
    seconds: Estimate


def compare(
    scenario: Scenario, methods: Sequence[str], time_limit_s: float, folder: Path, advance: Callable[[float], None]
) -> list[Plan]:
    """Run each method from cold, so that none gains from another, and hold their plans against their proofs."""
    plans = []
    for method in methods:
        plans.append(run_once(dataclasses.replace(scenario), method, time_limit_s, folder, Hints()))
        advance(1)
    check_agreement(plans)
    return plans


def summarise(runs: Sequence[Run]) -> list[Summary]:
    """Gather the runs by key, value and method, in the order in which they came."""
    groups: dict[tuple[str, str], dict[str, list[Run]]] = {}
    for run in runs:
        groups.setdefault((run.key, repr(run.value)), {}).setdefault(run.plan.method, []).append(run)
    rows = []
    for by_method in groups.values():
        first = [run.plan for run in next(iter(by_method.values()))]
        for method, own in by_method.items():
            plans = [run.plan for run in own]
            pairs = ((a, b) for a, b in zip(plans, first, strict=True) if a.meets_target and b.meets_target)
            rows.append(
                Summary(
                    own[0].key,
                    own[0].value,
                    method,
                    instances=len(plans),
                    proved=sum(plan.status in ("optimal", "unreachable") for plan in plans),
                    cost=Estimate.of(plan.cost for plan in plans if plan.meets_target),
                    excess=Estimate.of(a.cost - b.cost for a, b in pairs),
                    coverage=Estimate.of(plan.coverage for plan in plans),
                    seconds=Estimate.of(plan.seconds for plan in plans),
                )
            )
    return rows


def run_record(run: Run) -> dict[str, Any]:
    """Return a run's columns. One that misses its target has no cost, lest that pass for an answer."""
    plan = run.plan
    answer = {"cost": plan.cost, "lower_bound": plan.lower_bound, "devices": len(plan.surfaces)}
    return {
        "key": run.key,
        "value": run.value,
        "instance": run.instance,
        "cells": plan.cells,
        "sites": run.sites,
        **plan.model_dump(include={"method", "status", "scope"}),
        **(answer if plan.meets_target else dict.fromkeys(answer)),
        "coverage": plan.coverage,
        "coverage_before": plan.coverage_before,
        "seconds": plan.seconds,
    }


def summary_record(row: Summary) -> dict[str, Any]:
    """Return a summary's columns, with the ends of each confidence interval."""
    record = {name: getattr(row, name) for name in ("key", "value", "method", "instances", "proved")}
    record |= {"met": row.cost.samples, "paired": row.excess.samples}
    for name in ("cost", "excess", "coverage", "seconds"):
        mean, margin, _ = getattr(row, name)
        record |= {f"{name}_mean": mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    return record


def summary_table(rows: Sequence[Summary]) -> str:
    """Lay out one key's summaries for the terminal."""
    first = rows[0].method
    columns = [
        [rows[0].key, *(shown(row.value) * (row.method == first) for row in rows)],
        ["method", *(row.method for row in rows)],
        ["met", *(f"{row.cost.samples} of {row.instances}" for row in rows)],
        ["proved", *(str(row.proved) for row in rows)],
        ["cost", *(_with_margin(row.cost) for row in rows)],
        [f"over {first}", *(_with_margin(row.excess) * (row.method != first) for row in rows)],
        ["coverage", *(percent(row.coverage.mean) for row in rows)],
        ["seconds", *(f"{row.seconds.mean:.2f}" for row in rows)],
    ]
    return aligned([column for column in columns if any(column[1:])])


def shown(value: Any) -> str:
    """Write a key's value."""
    return value if isinstance(value, str) else json.dumps(value, default=str).removesuffix(".0")


def _with_margin(estimate: Estimate) -> str:
    if not estimate.samples:
        return "–"
    return f"{estimate.mean:.6g}" if estimate.samples == 1 else f"{estimate.mean:,.2f} ± {estimate.margin:,.2f}"
