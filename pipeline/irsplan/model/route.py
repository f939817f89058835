"""The one route from a scene to gains.

The plan, a prediction, a drawn city, a drive test, the choice of sites and the area's map differ only in its fields
and in the end points that they give it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from irsplan.arrays import Floats
from irsplan.layout.model import Layout
from irsplan.model.inputs import Losses
from irsplan.params.layout import DeviceKind
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.record import Calibration
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import KINDS
from irsplan.radio.laws import Law, Legs
from irsplan.radio.links import Medium, RadioModel
from irsplan.radio.search import Ends, Search
from irsplan.radio.street import Street
from irsplan.tracing.scene import Scene
from irsplan.world.model import World


@dataclass(frozen=True, eq=False)
class Route:
    """All that lies between end points and their gains. Antennas and ids follow the sectors."""

    world: World
    scene: Scene
    search: Search
    losses: Losses
    antennas: Sequence[Pattern]
    offsets_db: Sequence[float] = ()  # from a calibration
    sector_ids: Sequence[str] = ()  # by which its local corrections know them; empty for one that stands elsewhere
    calibration: Calibration | None = None

    def direct(self, ends: Ends) -> Floats:
        """Return [sector, cell]: the gains without any device."""
        return self.radio.direct(self.search.direct(self.scene, ends), ends.sectors_m)

    def legs(self, layout: Layout, azimuth_deg: Floats, ends: Ends | None = None) -> Legs:
        """Return all links of a layout, with antennas and losses. In a drawn city, its `ends` stand elsewhere."""
        ends = ends or Ends.of(layout)
        links = self.radio.links(self.search.paths(self.scene, ends), ends.sectors_m)
        return Legs(layout, links, self.radio, azimuth_deg)

    def gains(self, legs: Legs, kinds: Collection[DeviceKind], law: Law, **known: Any) -> Gains:
        """Return the gains of all sites, for some kinds of device."""
        further = {name: values for kind in kinds for name, values in KINDS[kind].legs(legs).items()}
        return legs.gains(law, self.world.frame, **further, **known)

    @cached_property
    def radio(self) -> RadioModel:
        """What turns its paths into gains."""
        street = Street(self.losses.propagation, self.search.frequency_hz)
        medium = Medium(street, self.losses.prune_db, self.world, self.losses.trees)
        if (fitted := self.calibration) is None:
            return RadioModel(medium, self.antennas)
        return RadioModel(
            medium,
            self.antennas,
            offsets_db=self.offsets_db,
            correction_db=lambda sector, *links: fitted.correction_db(self.sector_ids[sector], *links),
        )
