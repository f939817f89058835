"""One question to answer: gain tables, a link budget, costs and a goal."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from irsplan.errors import InputError
from irsplan.planning.problem import Problem, required_cells
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.table import GainTable

MOST_TILES = 1000
_MOST_COLUMNS = 20_000_000


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's. `site_terms` gives sites, by id, their own site cost and tile limit."""

    gains: GainTable
    link: LinkBudget = field(default_factory=LinkBudget)
    coverage: float = 1.0
    budget: float | None = None  # replaces the coverage target
    site_cost: float = 5
    tile_cost: float = 1
    max_tiles: int = 25
    site_terms: Mapping[str, tuple[float | None, int | None]] = field(default_factory=dict)
    unturned_orientation: int = 0  # the index of θ = 0, for the fixed-state baseline

    @cached_property
    def problem(self) -> Problem:
        """The same in numbers, with powers as shares of the threshold."""
        gains, link = self.gains, self.link
        ids = [None] * len(gains.kappa) if gains.site_id is None else gains.site_id.tolist()
        terms = [self.site_terms.get(site_id or "", (None, None)) for site_id in ids]
        max_tiles = [self.max_tiles if tiles is None else tiles for _, tiles in terms]
        _refuse_too_large(gains, max(max_tiles, default=1))
        return Problem(
            direct=link.direct_mw(gains.beta) / link.threshold_mw,
            reflected=link.reflected_mw(gains.kappa) / link.threshold_mw,
            site_cost=np.array([self.site_cost if cost is None else cost for cost, _ in terms], dtype=np.float64),
            tile_cost=float(self.tile_cost),
            min_tiles=np.ones(len(terms), dtype=np.int64),
            max_tiles=np.array(max_tiles, dtype=np.int64),
            required_cells=required_cells(self.coverage, gains.beta.size) if self.budget is None else 0,
            budget=self.budget,
        )


def _refuse_too_large(gains: GainTable, tiles: int) -> None:
    columns = gains.kappa[..., 0].size * tiles
    if tiles > MOST_TILES or columns > _MOST_COLUMNS:
        raise InputError(
            f"A limit of {tiles} tiles gives {columns:,} choices of site, state and size; the solvers take up to "
            f"{MOST_TILES} tiles and {_MOST_COLUMNS:,} choices. Lower the limit and raise surface.elements_per_tile."
        )
