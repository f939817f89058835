"""A drive test, traced: what comparing and calibrating start from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Floats
from irsplan.console import note, warn
from irsplan.layout.obstacles import Obstacles, place_points
from irsplan.layout.sectors import place_sectors
from irsplan.model.inputs import DriveTest
from irsplan.model.route import Route
from irsplan.radio.calibration.comparison import NO_SIGNAL_DB, Predictor, Trial
from irsplan.radio.calibration.readings import Account, Readings, averaged, evenly
from irsplan.radio.calibration.record import Calibration
from irsplan.radio.links import masts_of
from irsplan.radio.search import Ends
from irsplan.store import step
from irsplan.tracing.scene import Scene
from irsplan.world.model import World


@dataclass(frozen=True, eq=False)
class DriveTrial:
    """A drive test in its world."""

    test: DriveTest
    world: World
    scene: Scene

    @cached_property
    def trial(self) -> Trial:
        """The readings, averaged over squares, with the paths from the sectors to those."""
        test, obstacles = self.test, Obstacles(self.world)
        rows, account = test.read()
        for remark in account.remarks:
            note(remark)
        points, squares_m = self._outdoor_points(rows, account, obstacles)
        heard, mast = np.unique(points.sector), np.zeros(len(test.sectors), np.intp)
        sectors_m = place_sectors(obstacles, test.sectors, test.area)[0].position_m[heard]
        mast[heard] = masts_of(sectors_m)[1]
        # Where scattered power drowns the faint paths, a search from the masts alone finds all that matters.
        search = test.search if test.losses.propagation.model == "ideal" else replace(test.search, quality="deep map")
        route = Route(self.world, self.scene, search, test.losses, test.antennas)
        paths = route.search.direct(route.scene, Ends(sectors_m, np.zeros((0, 3)), squares_m))
        heights_m = np.array([each.height_m for each in test.sectors])
        predictor = Predictor(route.radio.medium, paths, mast, heights_m, points)
        if (unreached := predictor.gain_db(test.losses.propagation, test.antennas) <= NO_SIGNAL_DB).any():
            if count := np.sum(unreached & ~points.at_floor):
                warn(f"The model finds no signal at {count:,} measured points. They are left out, which flatters it.")
            points = account.without(points, unreached, "no signal in the model")
            predictor = Predictor(route.radio.medium, paths, mast, heights_m, points)
        ids = [each.sector_id for each in test.sectors]
        return Trial(predictor, account, ids, test.antennas, test.losses.propagation)

    def _outdoor_points(self, rows: Readings, account: Account, obstacles: Obstacles) -> tuple[Readings, Floats]:
        """Return the averages over squares, and each square's x, y and z."""
        grid, settings = self.test.grid, self.test.settings

        def outdoors(readings: Readings) -> tuple[Readings, Floats]:
            readings, first = readings.by_square()
            placed_m, indoors = place_points(obstacles, readings.position_m[first], readings.height_m[first], grid)
            return account.without(readings, indoors[readings.square], "indoors").by_square()[0], placed_m[~indoors]

        points, squares_m = outdoors(averaged(outdoors(rows)[0], settings.square_m))
        chosen = evenly(np.arange(len(squares_m)), settings.max_squares)
        points = account.without(points, ~np.isin(points.square, chosen), "beyond measurements.max_squares")
        return points.by_square()[0], squares_m[chosen]


class Calibrated(NamedTuple):
    """A calibration, and its held-out predictions at each point, by name."""

    calibration: Calibration
    held_out_db: dict[str, Floats]


@step("radio")
def calibrated(drive: DriveTrial) -> Calibrated:
    """Fit the model to the readings."""
    from irsplan.radio.calibration.calibrate import calibrate

    return Calibrated(*calibrate(drive.trial, drive.test.settings))
