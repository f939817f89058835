"""Parameters of the surfaces and of the optimisation."""

from pydantic import Field

from irsplan.params.section import Section


class Surface(Section):
    """The hardware."""

    orientations_deg: tuple[float, ...] = Field((0, 30, -30), description="Turns θ, anticlockwise seen from above.")
    half_space_gain: float = Field(2, gt=0, description="Factor on the site–cell leg, for radiating to one side.")
    elements_per_tile: int = Field(256, ge=1, description="M² in the paper.")
    max_tiles: int = Field(25, ge=1, description="Most tiles at one site.")
    loss_db: float = Field(0, ge=0, description="Loss of one reflection by a surface.")


class Planning(Section):
    """The goal and the costs."""

    methods: tuple[str, ...] = Field(("exact", "ilp", "refine"), description="Solvers to run, in this order.")
    coverage: float = Field(1.0, ge=0, le=1, description="Share of the target's cells to cover.")
    min_power_dbm: float = Field(-68, description="A cell is covered from this received power.")
    site_cost: float = Field(5, ge=0, description="Cost of using a site.")
    tile_cost: float = Field(1, ge=0, description="Cost of a tile.")
    time_limit_s: float = Field(120, gt=0, description="Time limit of each method.")
    budget: float | None = Field(None, ge=0, description="If set, cover the most cells for this cost instead.")
    margin_db: float = Field(0, ge=0, description="Headroom required above `min_power_dbm`.")


class Sweep(Section):
    """The ranges of `irsplan sweep`."""
