"""A researcher's own method, and the deployment problem (P0) in the paper's terms, as that method receives it.

A method is a function, or is named as `module:function`, and is called as `function(problem, time_limit_s)`. It returns
its surfaces, or `(surfaces, bound)` with a cost below which it has proved that there is no plan.
"""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.arrays import Flags, Floats, Longs
from irsplan.errors import InputError
from irsplan.radio.link_budget import TIE_TOLERANCE
from irsplan.radio.user_code import UserCode


class Placement(NamedTuple):
    """One surface. The three indices count from 0, into `kappa`."""

    site: int
    height_index: int
    orientation_index: int
    tiles: int


@dataclass(frozen=True)
class Problem:
    """Cover `required_cells` at the least cost or, if there is a `budget`, the most cells for that cost.

    Powers are shares of what a cell needs: it is covered when direct + Σ tiles² · reflected reaches 1. With several
    sectors that is an estimate, in which each state has the sector that it hears best as its donor.
    """

    direct: Floats  # [cell]
    reflected: Floats  # [site, height, orientation, cell], by way of one tile
    site_cost: Floats  # [site]
    tile_cost: float
    max_tiles: Longs  # [site]
    required_cells: int
    budget: float | None = None
    weight: Floats | None = None  # [cell], if they differ; the target is then `coverage` of their sum
    coverage: float | None = None
    fitting_tiles: Longs | None = None  # [site, height, orientation]; a larger surface is cut down to this

    def cost(self, placements: Iterable[Any]) -> float:
        """Return Σ (site_cost + tile_cost · tiles), without the dust of binary fractions."""
        built = self.as_built(placements)
        return float(f"{math.fsum(self.site_cost[site] + self.tile_cost * tiles for site, _, _, tiles in built):.15g}")

    def covered(self, placements: Iterable[Any]) -> Flags:
        """Return which cells these surfaces and the base station cover together."""
        built = self.as_built(placements)
        reflected = sum(tiles**2 * self.reflected[site, height, turn] for site, height, turn, tiles in built)
        return self.direct + reflected >= 1 - TIE_TOLERANCE

    def as_built(self, placements: Iterable[Any]) -> list[Placement]:
        """Return the surfaces, each cut down to what fits, and without those of which nothing does."""
        plain = [_as_placement(each) for each in placements]
        if self.fitting_tiles is None:
            return plain
        cut = (Placement(i, h, o, min(tiles, int(self.fitting_tiles[i, h, o]))) for i, h, o, tiles in plain)
        return [each for each in cut if each.tiles]


def _as_placement(surface: Any) -> Placement:
    """Take four numbers, or a surface as a plan or its file holds it."""
    try:
        if isinstance(surface, Mapping):
            return Placement(*(surface[key] for key in Placement._fields))
        if hasattr(surface, "tiles"):
            return Placement(*(getattr(surface, key) for key in Placement._fields))
        return Placement(*surface)
    except (TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"{surface!r:.80} is no surface. Give (site, height_index, orientation_index, tiles)."
        ) from error


Method = str | Callable[[Problem, float], Any]


def method_code(name: str, folder: Path) -> UserCode:
    """Return a method that is named, which is not loaded yet."""
    return UserCode("method", name, folder, "function(problem, time_limit_s)")


def name_of(method: Method) -> str:
    """Return a method's name, which for a function has the form `module:function` too."""
    if isinstance(method, str):
        return method
    function = method.func if isinstance(method, functools.partial) else method
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', type(function).__name__)}"


def run_user_method(method: Method, problem: Problem, limit_s: float, folder: Path) -> tuple[list[Any], float | None]:
    """Return a method's surfaces and its bound. It gets a copy of the problem.

    One that is named prints to standard error, and its failure is reported in a line. A function fails as in Python.
    """
    code = method_code(name := name_of(method), folder)
    function = code.load() if isinstance(method, str) else method
    with code.running() if isinstance(method, str) else nullcontext():
        surfaces, bound = function(copy.deepcopy(problem), limit_s), None
        if isinstance(surfaces, tuple) and len(surfaces) == 2 and isinstance(surfaces[1], Real | None):
            surfaces, bound = surfaces
        if not isinstance(surfaces, Iterable) or isinstance(surfaces, str | dict):
            raise InputError(
                f"The method {name} returned {type(surfaces).__name__}. "
                "Return a list of (site, height_index, orientation_index, tiles), or that list and a bound."
            )
        if bound is not None and (math.isnan(bound) or bound == math.inf):
            raise InputError(f"The method {name} returned the bound {bound}. Return a finite cost, or None.")
        return list(surfaces), None if bound is None else max(0.0, float(bound))
