"""Parameters of what is done with a plan: its report, the study and the element-level check."""

from pydantic import Field

from irsplan.params.plan import Cost, Methods, Share, Tiles
from irsplan.params.section import Section

CREDIT = "Buildings © OpenStreetMap contributors"


class Report(Section):
    """The maps."""

    no_link_power_dbm: float = Field(-90, description="Power drawn for a cell that no path reaches.")
    credit: str = Field(CREDIT, max_length=100, description="Whose buildings the maps show.")


class Sweep(Section):
    """The ranges of `irsplan sweep`. Each varies one value; an empty list leaves that study out."""

    methods: Methods = Field(("exact", "refine", "fixed-state", "max-tile"), description="One curve each.")
    coverages: tuple[Share, ...] = Field(
        (0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0), description="Values of `plan.coverage`."
    )
    max_tiles: tuple[Tiles, ...] = Field((14, 16, 18, 20, 22, 25, 28), description="Values of `surface.max_tiles`.")
    site_costs: tuple[Cost, ...] = Field((1, 2, 5, 10, 15, 20), description="Values of `plan.site_cost`.")
    case_coverage: Share = Field(0.9, description="Coverage in the second of the four cases that are mapped and timed.")
    case_max_tiles: Tiles = Field(16, description="Tile limit in the third case.")
    case_site_cost: Cost = Field(10, description="Site cost in the fourth case.")
    time_limit_s: float = Field(20, gt=0, le=1e6, description="Time limit of each method at each point.")


class Verify(Section):
    """The settings of `irsplan verify`."""

    spherical: bool = Field(True, description="Spherical wavefronts; false for the paper's plane waves.")
    cosine: bool = Field(True, description="A cosine element pattern; false for the paper's isotropic elements.")
    element_gain_dbi: float = Field(
        4.97, ge=-30, le=30, description="Peak of the cosine pattern. 4.97 is that of the element's own area."
    )
    points_per_cell: int = Field(64, ge=1, le=4096, description="Seeded points in each cell; 1 for its centre alone.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the points and of the gradient ascent.")
    fixed_patterns: bool = Field(True, description="Also find one fixed phase pattern per surface, with TensorFlow.")
