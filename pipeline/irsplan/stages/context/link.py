"""The link budget and the devices that params.yaml describes, for every stage that needs received powers."""

import math
from pathlib import Path

from irsplan.layout.sectors import sectors_of
from irsplan.layout.site_file import site_list
from irsplan.params.keys import value_of
from irsplan.params.schema import Params
from irsplan.radio.catalogue import Products, read_catalogue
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


def products_of(params: Params, root: Path) -> Products | None:
    """Return the catalogue, if there is one."""
    return read_catalogue(root, params.catalogue, params.surface, params.radio)


def devices_of(params: Params, root: Path) -> tuple[Device, ...]:
    """Return what can be bought: the catalogue, or else a surface of each number of tiles that some site allows."""
    if products := products_of(params, root):
        return products.devices
    surface = params.surface
    most = max(surface.max_tiles, site_list(root, params).most_tiles)
    return tuple(
        tiled_surface(
            tiles, surface.elements_per_tile, surface.loss_db, params.plan.tile_cost, params.radio.frequency_hz
        )
        for tiles in range(1, most + 1)
    )


def plan_remarks(root: Path, params: Params) -> list[str]:
    """Name what the catalogue and the goal leave unused, and what in them is likely to be a slip."""
    plan, usual, remarks = params.plan, Params(), []
    if plan.min_rsrp_dbm is not None and plan.min_power_dbm != usual.plan.min_power_dbm:
        remarks.append("plan.min_power_dbm is not used, as plan.min_rsrp_dbm replaces it.")
    if (products := products_of(params, root)) is None:
        return remarks
    for key in ("plan.tile_cost", "surface.max_tiles"):
        if value_of(params, key) != value_of(usual, key):
            remarks.append(f"{key} is not used, as catalogue.file gives the sizes and prices.")
    if plan.site_cost == usual.plan.site_cost and min(each.price for each in products.devices) > 20 * plan.site_cost:
        remarks.append(
            f"A mount costs only {plan.site_cost:g} beside these prices, unless it has a cost of its own. "
            "Set plan.site_cost in the catalogue's currency."
        )
    channels = {sector.channel for sector in link_budget(params, root).sectors} or {""}
    for device in products.devices:
        if device.channel is not None and device.channel not in channels:
            remarks.append(
                f"No sector has the channel {device.channel!r} of {device.name!r}, so it interferes with none."
            )
    return [*remarks, *products.remarks]


def search_reach_db(params: Params, root: Path) -> tuple[float | None, float | None]:
    """Return how deep the site–cell search must go for the devices on offer, as `reach_db` defines it."""
    return reach_db(link_budget(params, root), devices_of(params, root), params.surface.half_space_gain)
