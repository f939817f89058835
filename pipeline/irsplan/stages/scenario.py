"""The planning question that params.yaml asks of a gain table."""

from pathlib import Path

from irsplan.layout.site_file import site_terms
from irsplan.params.schema import Params
from irsplan.planning.scenario import Scenario
from irsplan.radio.storage import read_gains
from irsplan.radio.table import GainTable
from irsplan.stages import outputs
from irsplan.stages.link import link_budget


def scenario_of(gains: GainTable, params: Params, root: Path | None = None) -> Scenario:
    """Pose the question; in a workspace at `root`, with the costs and limits of its site list."""
    turns = [abs(turn) for turn in params.surface.orientations_deg[: gains.kappa.shape[2]]]
    return Scenario(
        gains=gains,
        link=link_budget(params),
        coverage=params.plan.coverage,
        budget=params.plan.budget,
        site_cost=params.plan.site_cost,
        tile_cost=params.plan.tile_cost,
        max_tiles=params.surface.max_tiles,
        site_terms=site_terms(root or Path.cwd(), params),
        unturned_orientation=turns.index(min(turns)),
    )


def workspace_scenario(root: Path, params: Params) -> Scenario:
    """Pose the question for the tables that the kappa stage wrote."""
    return scenario_of(read_gains(root / outputs.GAINS), params, root)
