"""Parameters of the drawn cities, and of the radio error."""

from pydantic import Field

from irsplan.params.section import Section


class Uncertainty(Section):
    """How far the street may differ from the map and the model. Each σ is a standard deviation."""

    cities: int = Field(8, ge=0, le=1000, description="Drawn cities in which the plan is assessed; 0 turns that off.")
    radio_error: bool = Field(True, description="Also draw the error that measurements show in each leg's gain.")
    seed: int = Field(0, ge=0, description="Of all draws.")
    planning_cities: int = Field(8, ge=1, le=200, description="Other drawn cities, on which `plan.robust` plans.")
    guessed_height_sigma: float | None = Field(
        None,
        ge=0,
        le=1,
        description="σ of the logarithm of a guessed height; if unset, as the known heights show, or else 0.4.",
    )
    levels_height_sigma: float = Field(0.12, ge=0, le=1, description="The same for a height from a count of levels.")
    known_height_sigma: float = Field(0.05, ge=0, le=1, description="The same for a height given in metres.")
    shift_sigma_m: float = Field(1, ge=0, le=5, description="σ of each block's shift to the east, and to the north.")
    turn_sigma_deg: float = Field(0.5, ge=0, le=5, description="σ of each block's turn about its centre.")
    receiver_spread: float = Field(
        1, ge=0, le=1, description="Share of its square's width over which a receiver is drawn; 0 for the centre."
    )
    in_sight_sigma_db: float | None = Field(
        None,
        ge=0,
        le=30,
        description="σ of an unbiased radio error in line of sight; if unset, the error is as measured.",
    )
    out_of_sight_sigma_db: float | None = Field(None, ge=0, le=30, description="The same out of sight.")
    correlation_m: float = Field(
        50, ge=0, le=10_000, description="Distance at which the radio errors of two places are correlated by 1/e."
    )
