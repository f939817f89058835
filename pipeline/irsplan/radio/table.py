"""The gain tables that planning works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class GainTable:
    """Linear, dimensionless gains, 0 for no link. They include the sectors' antennas, and no power, price or channel.

    A table with only β and κ is the paper's case: one sector, passive surfaces and cells of equal weight.
    A *state* is a site at one height and orientation. *In front* means in the half-space that the state faces.
    """

    beta: NDArray[np.float64]  # [cell]: the largest of `sector_gain`
    kappa: NDArray[np.float64]  # [site, height, orientation, cell]: the largest of `feed_mean`, times the onward mean
    cell_row: NDArray[np.int64] | None = None  # [cell]
    cell_column: NDArray[np.int64] | None = None  # [cell]
    cell_position_m: NDArray[np.float64] | None = None  # [cell, 3]
    cell_latitude: NDArray[np.float64] | None = None  # [cell]
    cell_longitude: NDArray[np.float64] | None = None  # [cell]
    site_id: NDArray[np.str_] | None = None  # [site], as in the layout, of which these sites are a subset
    site_position_m: NDArray[np.float64] | None = None  # [site, 2]
    site_latitude: NDArray[np.float64] | None = None  # [site]
    site_longitude: NDArray[np.float64] | None = None  # [site]
    site_height_m: NDArray[np.float64] | None = None  # [site, height], NaN where the site lacks that height
    site_azimuth_deg: NDArray[np.float64] | None = None  # [site, orientation], NaN where the site lacks it
    site_on_wall: NDArray[np.bool_] | None = None  # [site, height]

    cell_id: NDArray[np.str_] | None = None  # [cell]
    cell_weight: NDArray[np.float64] | None = None  # [cell], 0 or more; coverage is the share of their sum
    cell_entry_loss_db: NDArray[np.float64] | None = None  # [cell], through the wall; in none of the gains

    # Several sectors need all three of these, and the near-field cap needs `feed_mean`.
    sector_id: NDArray[np.str_] | None = None  # [sector]
    sector_gain: NDArray[np.float64] | None = None  # [sector, cell]: the sum over the paths
    feed_mean: NDArray[np.float64] | None = None  # [sector, site, height, orientation]: the mean over those in front

    # Sums over paths, without half_space_gain. Each is needed only by its kind of device.
    # Active surfaces, which also need `feed_mean`. [sector, site, height, orientation]: the paths in front.
    feed_sum: NDArray[np.float64] | None = None
    # Repeaters, whose two antennas have the sector pattern, here scaled to a peak of 1.
    # [donor, sector, site, height]: a sector's paths, through an antenna aimed along the donor's strongest path.
    repeater_feed: NDArray[np.float64] | None = None
    # [site, height, orientation, cell]: all paths, through a level antenna that faces as the state does.
    repeater_onward: NDArray[np.float64] | None = None
    # Small cells. [site, height, cell]: all paths.
    onward_sum: NDArray[np.float64] | None = None

    site_mount: NDArray[np.str_] | None = None  # [site]: wall, pole, roof or mast
    site_room_m: NDArray[np.float64] | None = None  # [site, height, orientation, 4, 2]: as `layout.fit` measures it
    site_fit_binds: NDArray[np.bool_] | None = None  # [site]: whether its room and the near-field cap limit a device
    # [2]: the two figures of `link_budget.reach_db` down to which weak site links were kept; -inf for none.
    reach_db: NDArray[np.float64] | None = None
    area_direct: NDArray[np.float64] | None = None  # [sector, area cell]: as `sector_gain`, for the whole area's map

    @property
    def sector_gains(self) -> NDArray[np.float64]:
        """[sector, cell], also for a table that has only β."""
        return self.beta[None] if self.sector_gain is None else self.sector_gain

    @property
    def weights(self) -> NDArray[np.float64]:
        """[cell], 1 where the table gives none."""
        return np.ones(self.beta.size) if self.cell_weight is None else self.cell_weight

    def onward(self, state: tuple[Any, Any, Any]) -> NDArray[np.float64]:
        """Return [..., cell]: the mean of the paths that leave in front, × half_space_gain; κ without a feed."""
        if self.feed_mean is None:
            return self.kappa[state]
        feed = np.expand_dims(self.feed_mean[(slice(None), *state)].max(axis=0), -1)
        return self.kappa[state] / np.where(feed > 0, feed, 1)
