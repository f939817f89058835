"""The planning question that params.yaml asks of a gain table."""

from pathlib import Path

from irsplan.console import note
from irsplan.layout.mounts import terms_of
from irsplan.layout.site_file import read_site_list
from irsplan.params.schema import Params
from irsplan.planning.scenario import Scenario
from irsplan.radio.storage import read_gains
from irsplan.radio.table import GainTable
from irsplan.stages.context.link import link_budget, products_of
from irsplan.stages.flow import outputs


def scenario_of(gains: GainTable, params: Params, root: Path | None = None) -> Scenario:
    """Pose the question; in a workspace at `root`, with the costs and limits of its site list."""
    if params.plan.robust:
        note("plan.robust: only the commands `solve` and `run` use drawn cities. All else answers for the map.")
    turns = [abs(turn) for turn in params.surface.orientations_deg[: gains.kappa.shape[2]]]
    listed = read_site_list(root or Path.cwd(), params)
    products = products_of(params, root or Path.cwd())
    return Scenario(
        gains=gains,
        link=link_budget(params, root),
        coverage=params.plan.coverage,
        budget=params.plan.budget,
        site_cost=params.plan.site_cost,
        tile_cost=params.plan.tile_cost,
        max_tiles=params.surface.max_tiles,
        site_terms={} if gains.site_id is None else terms_of(gains.site_id, gains.site_mount, params.mounts, listed),
        unturned_orientation=turns.index(min(turns)),
        catalogue=products.devices if products else None,
        currency=products.currency if products else params.catalogue.currency,
        frequency_hz=params.radio.frequency_hz,
    )


def workspace_scenario(root: Path, params: Params) -> Scenario:
    """Pose the question for the tables that the kappa stage wrote."""
    return scenario_of(read_gains(root / outputs.GAINS), params, root)
