"""The link budget and the devices that params.yaml describes, for every stage that needs received powers."""

import math
from pathlib import Path

from irsplan.layout.sectors import sectors_of
from irsplan.layout.site_file import read_site_list
from irsplan.params.schema import Params
from irsplan.radio.devices import Device, tiled_surface
from irsplan.radio.link_budget import LinkBudget, Transmitter, reach_db, subcarriers


def link_budget(params: Params, root: Path | None = None) -> LinkBudget:
    """Gather the link budget from `radio`, `surface` and `plan`, and from the network's file in `root`."""
    radio, plan = params.radio, params.plan
    network = [] if params.network.file is None else sectors_of(root or Path.cwd(), params)
    rsrp_offset_db = 10 * math.log10(subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz))
    return LinkBudget(
        tx_power_dbm=radio.tx_power_dbm,
        rx_gain_dbi=radio.rx_gain_dbi,
        min_power_dbm=plan.min_power_dbm if plan.min_rsrp_dbm is None else plan.min_rsrp_dbm + rsrp_offset_db,
        margin_db=plan.margin_db,
        elements_per_tile=params.surface.elements_per_tile,
        loss_db=params.surface.loss_db,
        sectors=tuple(Transmitter(each.sector_id, each.power_dbm, each.channel) for each in network),
        min_sinr_db=plan.min_sinr_db,
        goal_is_rsrp=plan.min_rsrp_dbm is not None,
        bandwidth_hz=radio.bandwidth_hz,
        subcarrier_spacing_hz=radio.subcarrier_spacing_hz,
        noise_figure_db=radio.noise_figure_db,
        load=radio.load,
    )


def devices_of(params: Params, root: Path) -> tuple[Device, ...]:
    """Return what can be bought: a surface of each number of tiles that some site allows."""
    surface = params.surface
    most = max([surface.max_tiles, *(site.max_tiles or 0 for site in read_site_list(root, params))])
    return tuple(
        tiled_surface(
            tiles, surface.elements_per_tile, surface.loss_db, params.plan.tile_cost, params.radio.frequency_hz
        )
        for tiles in range(1, most + 1)
    )


def search_reach_db(params: Params, root: Path) -> tuple[float | None, float | None]:
    """Return how deep the site–cell search must go for the devices on offer, as `reach_db` defines it."""
    return reach_db(link_budget(params, root), devices_of(params, root), params.surface.half_space_gain)
