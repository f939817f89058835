"""The pipeline and the solvers as plain calls, for scripts and notebooks."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irsplan.arguments import checked
from irsplan.errors import ParameterError
from irsplan.params.schema import Params
from irsplan.planning import solve as solving
from irsplan.planning.plan import Plan
from irsplan.planning.problem import Problem
from irsplan.planning.scenario import Scenario
from irsplan.radio.storage import checked_gains
from irsplan.radio.table import GainTable
from irsplan.stages.context.scenario import scenario_of
from irsplan.stages.context.tables import remark_on_tables
from irsplan.stages.context.validation import with_overrides
from irsplan.stages.flow import graph, runner

_STAGES = (*graph.STAGES, "trace", "verify")


@checked
def make_params(changes: Mapping[str, Any] | None = None, base: Params | None = None) -> Params:
    """Return `base`, or else the defaults, with some dotted keys changed, as in `{"plan.coverage": 0.9}`."""
    settings = [
        f"{key}={json.dumps(value, default=_plain, ensure_ascii=False)}" for key, value in (changes or {}).items()
    ]
    return with_overrides(base or Params(), settings)


@checked
def run_stage(name: str, params: Params, folder: Path | str = ".") -> None:
    """Run one stage, without DVC. It reads and writes in `folder`, to which the paths in `params` are relative."""
    if name not in _STAGES:
        raise ParameterError(f"There is no stage {name!r}. Give one of {', '.join(_STAGES)}.")
    root = Path(folder).resolve()
    if name == "verify":
        runner.run_verify(root, params)
    runner.run_stage("report" if name == "verify" else name, root, params)


@checked
def solve(
    gains: GainTable,
    params: Params | None = None,
    *,
    method: str | Callable[..., Any] = "exact",
    folder: Path | str = ".",
) -> Plan:
    """Return the rechecked plan of a method: a name, or a function. `folder` holds the files that `params` names."""
    params, root = params or Params(), Path(folder).resolve()
    return next(solving.solve_each(_scenario(gains, params, root), [method], params.plan.time_limit_s, root))


@checked
def evaluate(
    gains: GainTable, surfaces: Iterable[Any], params: Params | None = None, *, folder: Path | str = "."
) -> Plan:
    """Score surfaces, each given as (site, height_index, orientation_index, tiles), or as a plan holds them."""
    return solving.evaluate(_scenario(gains, params, folder), surfaces)


@checked
def make_problem(gains: GainTable, params: Params | None = None, *, folder: Path | str = ".") -> Problem:
    """Return the numbers that a method of your own receives."""
    return _scenario(gains, params, folder).problem


def _scenario(gains: GainTable, params: Params | None, folder: Path | str) -> Scenario:
    arrays = {name: np.asarray(values) for name, values in vars(gains).items() if values is not None}
    table, params = checked_gains("The gain table", arrays), params or Params()
    remark_on_tables(table, params, Path(folder))
    return scenario_of(table, params, Path(folder))


def _plain(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ParameterError(f"{value!r} cannot be a parameter. Give a number, text, a path, a list or a dict.")
