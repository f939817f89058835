"""The sweep of `sweep.vary` and `sweep.instances`: which keys can vary, and the model for each value."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irsplan.console import note, progress
from irsplan.errors import ParameterError
from irsplan.model.model import Model
from irsplan.params.schema import fields, nearest_key, shapes_gains
from irsplan.planning.solve import check_methods
from irsplan.study.curves import experiment_figure, save_for_print
from irsplan.study.experiment import Instances, Run, compare, run_record, summarise, summary_record, summary_table
from irsplan.study.ledger import load_solvers, write_records

_TIME_LIMIT = "sweep.time_limit_s"
_IDLE = ("uncertainty", "report", "sweep", "verify", "area.name", "plan.robust")
_REPLACED = {"plan.methods": "sweep.methods", "plan.time_limit_s": _TIME_LIMIT}


def write_experiment(out: Path, model: Model) -> str:
    """Run every method on every instance at every value. Write the runs, their summary and a figure for each key."""
    asked, folder = model.params.sweep, model.inputs.folder
    settings = list(_settings(model))
    check_methods(asked.methods, folder)
    instances = Instances(asked.instances, asked.cell_share, asked.site_share, asked.seed)
    solves = len(settings) * max(1, asked.instances) * len(asked.methods)
    note(f"Running {solves:,} solves with {', '.join(asked.methods)}, for up to {asked.time_limit_s:g} s each.")
    load_solvers()
    runs = []
    with progress("Sweeping", solves) as advance:
        while settings:  # Each model is let go when it is done.
            key, value, changed = settings.pop(0)
            for number in range(max(1, asked.instances)):
                scenario = changed.inputs.scenario(instances.table(changed.gains, number))
                plans = compare(scenario, asked.methods, changed.params.sweep.time_limit_s, folder, advance)
                runs += [Run(key, value, number, scenario.gains.sites, plan) for plan in plans]

    rows, tables = summarise(runs), []
    write_records(out / "runs.csv", [run_record(run) for run in runs])
    write_records(out / "summary.csv", [summary_record(row) for row in rows])
    for key in dict.fromkeys(row.key for row in rows):
        own = [row for row in rows if row.key == key]
        save_for_print(experiment_figure(own), out / (f"vary_{key}" if key else "instances"))
        tables.append(summary_table(own))
        outcomes = {(row.method, repr(row.cost), row.coverage.mean) for row in own}
        if len(outcomes) == len(asked.methods) < len(own):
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
