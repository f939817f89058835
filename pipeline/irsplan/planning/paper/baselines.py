"""The paper's two baselines, which are the problem with fewer options."""

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.model.options import Options
from irsplan.planning.scenario import Scenario
from irsplan.radio.kinds import kind_of


def options_of(method: str, scenario: Scenario) -> Options:
    """Return what a method may choose from: everything, or a baseline's part of it."""
    options = scenario.options
    if method not in ("max-tile", "fixed-state"):
        return options
    site, height, orientation, _ = options.place.T
    return options.only(allowed_for(method, scenario)[options.device, site, height, orientation])


def allowed_for(method: str, scenario: Scenario) -> NDArray[np.bool_]:
    """Return [device, site, height, orientation]: what a method may build."""
    allowed = scenario.offered
    if method == "max-tile":
        elements = np.array([device.elements for device in scenario.devices]).reshape(-1, 1, 1, 1)
        passive = np.array([kind_of(device).is_passive for device in scenario.devices]).reshape(elements.shape)
        return allowed & (~passive | (elements == (elements * (allowed & passive)).max(axis=0)))
    if method == "fixed-state":
        return allowed & _fixed_states(scenario)
    return allowed


def _fixed_states(scenario: Scenario) -> NDArray[np.bool_]:
    """Mark each site's lowest height (the first, if the table does not give them) and its unturned orientation."""
    sites, heights, orientations, _ = scenario.gains.onward.shape
    lowest = np.nan_to_num(scenario.gains.site_height_m, nan=np.inf).argmin(axis=1)
    fixed = np.zeros((len(scenario.devices), sites, heights, orientations), dtype=np.bool_)
    fixed[:, np.arange(sites), lowest, scenario.unturned_orientation] = True
    all_round = [not kind_of(device).faces for device in scenario.devices]
    fixed[all_round] = fixed[all_round].any(axis=3, keepdims=True)
    return fixed
