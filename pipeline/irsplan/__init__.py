"""Plan intelligent reflecting surfaces for a real place.

The names in `__all__` are the public interface; docs/python.md describes them. Each loads on first use, so that
importing the package costs nothing and chooses no back end.
"""

from irsplan.errors import DownloadError, InputError, IrsplanError, ParameterError, SetupError, SolverError

TYPE_CHECKING = False  # importing `typing` would put off the moment from which the command line catches Ctrl-C
if TYPE_CHECKING:
    from typing import Any

    from irsplan.api import evaluate, load_params, make_params, make_problem, run_stage, solve
    from irsplan.machine.llvm import ensure_llvm
    from irsplan.params.schema import Params
    from irsplan.planning.plan import Plan
    from irsplan.planning.problem import Placement, Problem
    from irsplan.project.workspace import Workspace
    from irsplan.radio.antennas import SectorAntenna
    from irsplan.radio.channels import Channel, Channels
    from irsplan.radio.gains import GainTable, read_gains
    from irsplan.radio.links import Links
    from irsplan.tracing.paths import PathTable
    from irsplan.tracing.scene import trace_paths

__all__ = [
    "Channel",
    "Channels",
    "DownloadError",
    "GainTable",
    "InputError",
    "IrsplanError",
    "Links",
    "ParameterError",
    "Params",
    "PathTable",
    "Placement",
    "Plan",
    "Problem",
    "SectorAntenna",
    "SetupError",
    "SolverError",
    "Workspace",
    "ensure_llvm",
    "evaluate",
    "load_params",
    "make_params",
    "make_problem",
    "read_gains",
    "run_stage",
    "solve",
    "trace_paths",
]

_HOMES = {
    "radio.channels": ("Channel", "Channels"),
    "radio.links": ("Links",),
    "project.workspace": ("Workspace",),
    "api": ("evaluate", "load_params", "make_params", "make_problem", "run_stage", "solve"),
    "radio.gains": ("GainTable", "read_gains"),
    "params.schema": ("Params",),
    "planning.plan": ("Plan",),
    "planning.problem": ("Placement", "Problem"),
    "machine.llvm": ("ensure_llvm",),
    "tracing.paths": ("PathTable",),
    "radio.antennas": ("SectorAntenna",),
    "tracing.scene": ("trace_paths",),
}


def __getattr__(name: str) -> "Any":
    import importlib

    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"irsplan.{module}"), name)
    raise AttributeError(f"module 'irsplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
