"""The link budget that params.yaml describes, for every stage that needs received powers."""

from irsplan.params.schema import Params
from irsplan.radio.link_budget import LinkBudget


def link_budget(params: Params) -> LinkBudget:
    """Gather the link budget from `radio`, `surface` and `plan`."""
    return LinkBudget(
        tx_power_dbm=params.radio.tx_power_dbm,
        rx_gain_dbi=params.radio.rx_gain_dbi,
        min_power_dbm=params.plan.min_power_dbm,
        margin_db=params.plan.margin_db,
        elements_per_tile=params.surface.elements_per_tile,
        loss_db=params.surface.loss_db,
    )
