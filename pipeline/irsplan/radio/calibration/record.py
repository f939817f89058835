"""What comparing and calibrating find, as results/comparison.json and results/calibration.json hold it."""

from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from irsplan.arrays import Floats
from irsplan.params.propagation import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.kriging import Correction, contrast_db

_Aimed = TypeVar("_Aimed", bound=Pattern)
Status = Literal["fitted", "too_few", "contradictory"]


class Record(BaseModel):
    """Part of a result file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Errors(Record):
    """Predicted less measured, in dB, over some points."""

    points: int
    bias_db: float
    spread_db: float
    rmse_db: float
    rmse_after_offset_db: float  # what is left when each pair of a sector and a device has its own mean taken off


class PairErrors(Errors):
    """The errors of one sector on one device."""

    sector: str
    device: str


class Score(Errors):
    """One model's errors: overall, in and out of sight (None without such points), and by sector."""

    name: str
    in_sight: Errors | None
    out_of_sight: Errors | None
    sectors: dict[str, Errors]
    pairs: list[PairErrors]


class Comparison(Score):
    """The model as params.yaml has it, with nothing fitted, beside three formulas on the same points."""

    baseline: Score
    tr38901: Score
    line: Score  # a line in log d that is fitted to the same points, with a level for each sector on each device
    file: str
    square_m: float
    rows: int
    left_out: dict[str, int]  # rows, by reason


class HeldOut(Record):
    """Errors on blocks of ground that no fit saw. Each has the offsets that the other blocks give."""

    block_m: float
    folds: int
    baseline: Score
    offsets: Score  # the model as params.yaml has it
    # With fitted terms, azimuths and tilts. This is what holds far from the route, and for the surfaces' legs.
    physical: Score
    corrected: Score  # with the correction too. This is what holds for direct links near the route
    corrected_for_device: Score  # with each device's own local errors as well, which the plan does not use


class SectorFit(Record):
    """What one sector's readings say. Angles are those to use, not changes."""

    points: int
    offset_db: float  # to add to all that the sector sends
    azimuth_deg: float
    downtilt_deg: float
    turned_deg: float
    tilted_deg: float


class Calibration(Record):
    """The fitted model, and how far it is from readings that it has not seen."""

    status: Status  # unless it is `fitted`, the terms and angles are those of params.yaml
    warnings: list[str]
    points: int
    blocks: int
    propagation: Propagation
    sectors: dict[str, SectorFit]  # only those that have readings
    shared_offset_db: float = 0  # of all other sectors
    # How much higher each device reads than the reference. The plan does not use them.
    device_offsets_db: dict[str, float]
    held_out: HeldOut
    comparison: Comparison
    corrections: list[Correction]

    def offset_db(self, sector_id: str) -> float:
        """Return what to add to every leg that leaves a sector."""
        return self.sectors[sector_id].offset_db if sector_id in self.sectors else self.shared_offset_db

    def aimed(self, sector_id: str, antenna: _Aimed, driven: Pattern) -> _Aimed:
        """Return a sector's antenna with the fitted azimuth and tilt, and any change since it was `driven`."""
        if (fit := self.sectors.get(sector_id)) is None:
            return antenna
        turn_deg, tilt_deg = antenna.azimuth_deg - driven.azimuth_deg, antenna.downtilt_deg - driven.downtilt_deg
        return replace(antenna, azimuth_deg=fit.azimuth_deg + turn_deg, downtilt_deg=fit.downtilt_deg + tilt_deg)

    def correction_db(self, sector_id: str, position_m: Floats, screen_db: Floats) -> Floats:
        """Return what to add to a sector's direct links to [point, 2], for the average device; 0 far from the route."""
        for each in self.corrections:
            if sector_id in each.sectors:
                return each.at(position_m[:, :2], contrast_db(screen_db), each.of_average_device(sector_id))
        return np.zeros(len(position_m))
