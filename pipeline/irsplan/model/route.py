"""The one route from a scene to gains.

The plan, a prediction, a drawn city, a drive test, the choice of sites and the area's map differ only in its fields
and in the end points that they give it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

from irsplan.layout.model import Layout
from irsplan.model.inputs import Losses
from irsplan.params.layout import DeviceKind
from irsplan.params.world import Vegetation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.record import Calibration
from irsplan.radio.gains import Floats, Gains
from irsplan.radio.kinds import KINDS
from irsplan.radio.legs import Legs
from irsplan.radio.links import Medium, RadioModel
from irsplan.radio.search import Ends, Search
from irsplan.radio.street import Street
from irsplan.tracing.paths import PathTable
from irsplan.tracing.scene import Scene
from irsplan.world.foliage import Foliage, loss_db
from irsplan.world.ground import Ground
from irsplan.world.model import World


@dataclass(frozen=True, eq=False)
class Route:
    """All that lies between end points and their gains. Antennas and ids follow the sectors."""

    world: World
    scene: Scene
    search: Search
    losses: Losses
    antennas: Sequence[Pattern]
    sector_ids: Sequence[str] = ()  # by which a calibration knows them
    calibration: Calibration | None = None

    def direct(self, ends: Ends) -> Floats:
        """Return [sector, cell]: the gains without any device."""
        return self.radio.direct_gain(self.radio.from_sectors(self.search.direct(self.scene, ends), ends.sectors_m))

    def legs(self, layout: Layout, azimuth_deg: Floats, ends: Ends | None = None) -> Legs:
        """Return all links of a layout, with antennas and losses. In a drawn city, its `ends` stand elsewhere."""
        ends = ends or Ends.of(layout)
        return Legs(
            layout, self.radio.links(self.search.paths(self.scene, ends), ends.sectors_m), self.radio, azimuth_deg
        )

    def gains(self, legs: Legs, kinds: Collection[DeviceKind], half_space_gain: float, **known: Any) -> Gains:
        """Return the gains of all sites, for some kinds of device."""
        further = {name: values for kind in kinds for name, values in KINDS[kind].legs(legs).items()}
        return legs.gains(half_space_gain, self.world.frame, **further, **known)

    @cached_property
    def radio(self) -> RadioModel:
        """What turns its paths into gains."""
        world, frequency_hz, trees = self.world, self.search.frequency_hz, self.losses.trees
        street = Street(self.losses.propagation, frequency_hz)
        medium = Medium(
            street,
            self.search.trace.prune_db,
            ground_m=None if world.ground.range_m == (0, 0) else world.ground_m,
            foliage=partial(_left_by_trees, world.vegetation, trees, frequency_hz)
            if world.vegetation and trees
            else None,
            hills=None if world.ground.is_level or street.is_ideal else _hills(world.ground, frequency_hz),
        )
        if (fitted := self.calibration) is None:
            return RadioModel(medium, self.antennas)
        return RadioModel(
            medium,
            self.antennas,
            offsets_db=list(map(fitted.offset_db, self.sector_ids)),
            correction_db=lambda sector, *links: fitted.correction_db(self.sector_ids[sector], *links),
        )


@lru_cache(maxsize=1)
def _hills(ground: Ground, frequency_hz: float) -> Any:
    """Drawn cities and edited models stand on one ground."""
    from irsplan.tracing.fields.hills import power_over_hills

    return power_over_hills(ground.corners_m, frequency_hz)


def _left_by_trees(trees: Foliage, rules: Vegetation, frequency_hz: float, paths: PathTable) -> Floats:
    ends_m = paths.sources_m[paths.source], paths.receivers_m[paths.receiver]
    depth_m = trees.path_depth_m(*ends_m, paths.vertices_m, paths.vertex_start)
    return 10 ** (-loss_db(depth_m, frequency_hz, rules) / 10)
