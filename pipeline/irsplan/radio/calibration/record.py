"""What comparing and calibrating find, as results/comparison.json and results/calibration.json hold it."""

from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from irsplan.params.propagation import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.kriging import Field, Variances, contrast_db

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
    rmse_after_offset_db: float
    """What is left when each pair of a sector and a device has its own mean taken off."""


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
    line: Score
    """A line in log d that is fitted to the same points, with a level for each sector on each device."""
    file: str
    square_m: float
    rows: int
    left_out: dict[str, int]
    """Rows, by reason."""


class HeldOut(Record):
    """Errors on blocks of ground that no fit saw. Each has the offsets that the other blocks give."""

    block_m: float
    folds: int
    baseline: Score
    offsets: Score
    """The model as params.yaml has it."""
    physical: Score
    """With fitted terms, azimuths and tilts. This is what holds far from the route, and for the surfaces' legs."""
    corrected: Score
    """With the correction too. This is what holds for direct links near the route."""
    corrected_for_device: Score
    """With each device's own local errors as well, which the plan does not use."""


class SectorFit(Record):
    """What one sector's readings say. Angles are those to use, not changes."""

    points: int
    offset_db: float
    """To add to all that the sector sends."""
    azimuth_deg: float
    downtilt_deg: float
    turned_deg: float
    tilted_deg: float


class Correction(Record):
    """The kriged errors of sectors that share a mast and point the same way, as a sum over their points."""

    sectors: list[str]
    devices: list[int]
    """How many measured each sector."""
    variances: Variances
    mean_contrast_db: float
    sector: list[int]
    x_m: list[float]
    y_m: list[float]
    contrast_db: list[float]
    weight: list[float]

    def at(self, sector_id: str, position_m: NDArray[np.float64], contrast: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the correction in dB for the average device."""
        index, anchors_m = self.sectors.index(sector_id), np.column_stack([self.x_m, self.y_m])
        kriged = Field(
            self.variances, self.mean_contrast_db, anchors_m, np.array(self.contrast_db), np.array(self.weight)
        )
        return kriged.at(position_m, contrast, (np.array(self.sector) == index) / self.devices[index])


class Calibration(Record):
    """The fitted model, and how far it is from readings that it has not seen."""

    status: Status
    """Unless it is `fitted`, the terms and angles are those of params.yaml."""
    warnings: list[str]
    points: int
    blocks: int
    propagation: Propagation
    sectors: dict[str, SectorFit]
    """Only those that have readings."""
    device_offsets_db: dict[str, float]
    """How much higher each device reads than the reference. The plan does not use them."""
    held_out: HeldOut
    comparison: Comparison
    corrections: list[Correction]

    def offset_db(self, sector_id: str) -> float:
        """Return what to add to every leg that leaves a sector."""
        return self.sectors[sector_id].offset_db if sector_id in self.sectors else 0.0

    def aimed(self, sector_id: str, antenna: _Aimed, driven: Pattern) -> _Aimed:
        """Return a sector's antenna with the fitted azimuth and tilt, and any change since it was `driven`."""
        if (fit := self.sectors.get(sector_id)) is None:
            return antenna
        turn_deg, tilt_deg = antenna.azimuth_deg - driven.azimuth_deg, antenna.downtilt_deg - driven.downtilt_deg
        return replace(antenna, azimuth_deg=fit.azimuth_deg + turn_deg, downtilt_deg=fit.downtilt_deg + tilt_deg)

    def correction_db(
        self, sector_id: str, position_m: NDArray[np.float64], screen_db: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return what to add to a sector's direct links to [point, 2 or 3]. It is 0 far from the route."""
        correction = next((each for each in self.corrections if sector_id in each.sectors), None)
        if correction is None:
            return np.zeros(len(position_m))
        return correction.at(sector_id, position_m[:, :2], contrast_db(screen_db))
