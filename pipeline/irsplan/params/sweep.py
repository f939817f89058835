"""Parameters of the paper's study."""

from pydantic import Field

from irsplan.params.plan import Cost, Methods, Share, Tiles
from irsplan.params.section import Section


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
