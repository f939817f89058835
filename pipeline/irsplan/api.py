"""The pipeline and the solvers as plain calls, for scripts and notebooks."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irsplan.arguments import checked
from irsplan.console import note
from irsplan.errors import ParameterError
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.schema import PAPER, Params
from irsplan.planning import solve as solving
from irsplan.planning.plan import Plan
from irsplan.planning.problem import Problem
from irsplan.planning.scenario import Scenario
from irsplan.project.commands import ON_THE_MAP, run_command
from irsplan.project.folder import Folder, read_inputs
from irsplan.radio.gains import GainTable, checked_gains


@checked
def load_params(path: Path | str) -> Params:
    """Read a params.yaml. Missing keys take their defaults, and the files it names are relative to its folder."""
    return read_inputs(Path(path)).params


@checked
def make_params(changes: Mapping[str, Any] | None = None, base: Params | None = None) -> Params:
    """Return `base`, or else the defaults, with some dotted keys changed, as in `{"plan.coverage": 0.9}`."""
    settings = [
        f"{key}={json.dumps(value, default=_plain, ensure_ascii=False)}" for key, value in (changes or {}).items()
    ]
    return with_overrides(base or Params(), settings)


@checked
def run_stage(name: str, params: Params, folder: Path | str = ".") -> None:
    """Run one stage, and all that it rests on. It writes in `folder`, to which the paths in `params` are relative."""
    run_command(Folder(Path(folder), params), name)


@checked
def solve(
    gains: GainTable,
    params: Params | None = None,
    *,
    method: str | Callable[..., Any] = "exact",
    folder: Path | str = ".",
) -> Plan:
    """Return the rechecked plan of a method: a name, or a function. `folder` holds the files that `params` names."""
    root, limit_s = Path(folder).resolve(), (params or PAPER).plan.time_limit_s
    return next(solving.solve_each(_scenario(gains, params, root), [method], limit_s, root))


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
    table, params = checked_gains("The gain table", gains.arrays()), params or PAPER
    if table.feed_mean is None and "preset" not in params.typed():  # Bare tables are the paper's case.
        params = with_overrides(params, ["preset=paper"])
    inputs = Inputs(params, Path(folder).resolve())
    if inputs.params.plan.robust:
        note(ON_THE_MAP)
    return Model(inputs, table=table).scenario


def _plain(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ParameterError(f"{value!r} cannot be a parameter. Give a number, text, a path, a list or a dict.")
