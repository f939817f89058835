"""The sweep of `sweep.vary` and `sweep.instances`: which keys can vary, and the gain tables for each value."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irsplan.console import note, progress, show
from irsplan.errors import ParameterError
from irsplan.params.keys import fields, nearest_key
from irsplan.params.schema import Params
from irsplan.planning.solve import check_methods
from irsplan.radio.table import GainTable
from irsplan.stages.context.scenario import scenario_of
from irsplan.stages.context.tables import read_legs, remark_on_tables, tables_of
from irsplan.stages.context.validation import with_overrides
from irsplan.stages.flow import graph, outputs, provenance
from irsplan.stages.flow.ingredients import DEPTHS, ingredients_of, parameters_of
from irsplan.study.curves import experiment_figure, save_for_print
from irsplan.study.experiment import Instances, Run, compare, run_record, summarise, summary_record, summary_table
from irsplan.study.ledger import load_solvers
from irsplan.study.tables import prepare_folder, write_records

_TIME_LIMIT = "sweep.time_limit_s"
_REPLACED = {"plan.methods": "sweep.methods", "plan.time_limit_s": _TIME_LIMIT}


def stems() -> list[str]:
    """Name every file that an experiment may write, without its suffix."""
    return ["runs", "summary", _figure_name(""), *(_figure_name(key) for key, _ in fields())]


def write_experiment(out: Path, gains: GainTable, params: Params, root: Path, *, in_workspace: bool) -> None:
    """Run every method on every instance at every value. Write the runs, their summary and a figure for each key."""
    asked = params.sweep
    settings = list(_settings(params, root, in_workspace=in_workspace))
    check_methods(asked.methods, root)
    prepare_folder(out)
    instances = Instances(asked.instances, asked.cell_share, asked.site_share, asked.seed)
    solves = len(settings) * max(1, asked.instances) * len(asked.methods)
    note(f"Running {solves:,} solves with {', '.join(asked.methods)}, for up to {asked.time_limit_s:g} s each.")
    load_solvers()
    runs = []
    with progress("Sweeping", solves) as advance:
        for key, value, changed in settings:
            table = tables_for(changed, gains, params, root, in_workspace=in_workspace)
            for number in range(max(1, asked.instances)):
                scenario = scenario_of(instances.table(table, number), changed, root)
                plans = compare(scenario, asked.methods, changed.sweep.time_limit_s, root, advance)
                runs += [Run(key, value, number, len(scenario.gains.kappa), plan) for plan in plans]

    rows, tables = summarise(runs), []
    for stem in stems()[2:]:
        for suffix in (".pdf", ".png"):
            (out / f"{stem}{suffix}").unlink(missing_ok=True)
    write_records(out / "runs.csv", [run_record(run) for run in runs])
    write_records(out / "summary.csv", [summary_record(row) for row in rows])
    for key in dict.fromkeys(row.key for row in rows):
        own = [row for row in rows if row.key == key]
        save_for_print(experiment_figure(own), out / _figure_name(key))
        tables.append(summary_table(own))
        outcomes = {(row.method, repr(row.cost), row.coverage.mean) for row in own}
        if len(outcomes) == len(asked.methods) < len(own):
            note(f"Every value of {key} gave the same costs and coverage. Check that no other setting overrides it.")
    show("\n\n".join(tables))
    if asked.instances > 1:
        show("Means, ± their 95 % confidence intervals. A cost counts only the instances in which the target was met.")
    note(f"Wrote runs.csv, summary.csv and the figures in {out}.")


def tables_for(changed: Params, gains: GainTable, params: Params, root: Path, *, in_workspace: bool) -> GainTable:
    """Return the tables for changed parameters, given those for `params`. No output is written."""
    if not in_workspace:
        remark_on_tables(gains, changed, root)
        return gains
    then, now = (ingredients_of(graph.STAGES["kappa"], root, each) for each in (params, changed))
    if not provenance.differences(then, now, ignore=DEPTHS if gains.reach_db is None else ()):
        return gains
    return tables_of(read_legs(root, changed), root, changed)


def _figure_name(key: str) -> str:
    return f"vary_{key}" if key else "instances"


def _settings(params: Params, root: Path, *, in_workspace: bool) -> Iterator[tuple[str, Any, Params]]:
    """Yield each key and value with its parameters. All are checked before any time is spent."""
    if not params.sweep.vary:
        yield "", "", params
    for key, values in params.sweep.variations.items():
        if key not in (name for name, _ in fields()):
            hint = f" Did you mean {nearest}?" if (nearest := nearest_key(key)) else ""
            raise ParameterError(f"sweep.vary: {key} is no key of params.yaml.{hint}")
        for value in values:
            changed = with_overrides(params, [f"{key}={json.dumps(value, default=str)}"])
            if problem := _why_fixed(key, params, changed, root, in_workspace=in_workspace):
                raise ParameterError(f"sweep.vary: {key} {problem}")
            yield key, value, changed


def _why_fixed(key: str, params: Params, changed: Params, root: Path, *, in_workspace: bool) -> str | None:
    if key in _REPLACED:
        return f"is not used by a sweep, which takes {_REPLACED[key]} in its place."
    kappa, solve = graph.STAGES["kappa"], graph.STAGES["solve"]
    for stage in graph.makers(outputs.GAINS):
        then, now = (ingredients_of(stage, root, each) for each in (params, changed))
        if stage != kappa and provenance.differences(then, now, ignore=DEPTHS):
            return f"needs a new search, since `{stage.command}` depends on it. Make a workspace for each value."
        if not in_workspace and key in then.params:
            return "is baked into the tables of --gains. Vary it in a workspace, which has the paths."
    if key not in (_TIME_LIMIT, *parameters_of(kappa, params), *parameters_of(solve, params)):
        return "has no effect on a plan from these paths. Vary a key of plan, surface, radio, mounts or propagation."
    ingredients_of(solve, root, changed)  # reads any file that the value names
    return None
