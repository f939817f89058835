"""A workspace as a Python object, for scripts and notebooks."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from irsplan.arguments import checked
from irsplan.errors import ParameterError
from irsplan.inputs.frame import frame_of
from irsplan.inputs.places import read_points
from irsplan.layout.model import Layout
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.radio.channels import Channels
from irsplan.radio.links import Links
from irsplan.radio.table import GainTable
from irsplan.stages.context import on_demand, tables
from irsplan.stages.flow import graph, outputs, provenance, runner
from irsplan.stages.solve import current_plan
from irsplan.workspace.locate import open_workspace

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

    from irsplan.report.findings import Findings


class Workspace:
    """A folder of results, and the parameters that they must answer to: its params.yaml, unless others are given.

    Where a method takes a plan, it is any plan for `gains()`; the default is the stored one.
    """

    @checked
    def __init__(self, folder: Path | str = ".", params: Params | None = None) -> None:
        self.folder = Path(folder).resolve()
        self.params = params or open_workspace(self.folder)[1]

    @checked
    def run(self, until: str = "report") -> Self:
        """Run the stages up to one whose results are missing, or not known to be for these parameters."""
        names = {stage.dvc_name: stage for stage in graph.PIPELINE}
        if until not in names:
            raise ParameterError(f"There is no stage {until!r}. Give one of {', '.join(names)}.")
        for stage in graph.makers(*names[until].writes):
            is_whole = all((self.folder / path).exists() for path in stage.writes)
            record = provenance.read_record(self.folder, stage)
            if (
                not is_whole
                or record is None
                or record.is_open
                or provenance.changes_since(self.folder, self.params, stage)
            ):
                runner.run_stage(stage.name, self.folder, self.params)
        return self

    def layout(self) -> Layout:
        """Return the sectors, the cells and the candidate sites."""
        provenance.require_current(self.folder, self.params, outputs.LAYOUT)
        return read_layout(self.folder / outputs.LAYOUT)

    def links(self) -> Links:
        """Return the paths that the gains are made from, with the sectors' antennas and the losses."""
        provenance.require_current(self.folder, self.params, *graph.STAGES["kappa"].reads)
        return tables.read_legs(self.folder, self.params).links

    @checked
    def gains(self, links: Links | None = None) -> GainTable:
        """Return the stored gain tables, or make them from some paths between the same end points."""
        if links is None:
            return tables.current_gains(self.folder, self.params)
        provenance.require_current(self.folder, self.params, *graph.STAGES["kappa"].reads)
        legs = tables.read_legs(self.folder, self.params)
        for name, own in vars(legs.links).items():
            ends = (getattr(getattr(links, name), end, ()) for end in ("sources_m", "receivers_m"))
            if not all(map(np.array_equal, ends, (own.sources_m, own.receivers_m))):
                raise ParameterError(f"`links.{name}` must be a PathTable with the end points of `links().{name}`.")
        return tables.tables_of(replace(legs, links=links), self.folder, self.params)

    def plan(self) -> Plan:
        """Return the stored plan."""
        return current_plan(self.folder, self.params)

    @checked
    def cells(self, plan: Plan | None = None) -> "GeoDataFrame":
        """Return each cell's server, power, RSRP, SINR and rate, without the plan and with it."""
        from irsplan.report.notebook import cells_frame

        return cells_frame(self._findings(plan))

    @checked
    def devices(self, plan: Plan | None = None) -> "GeoDataFrame":
        """Return what the plan buys, and where it goes."""
        from irsplan.report.notebook import plan_frame

        return plan_frame(self._findings(plan))

    @checked
    def plot(self, plan: Plan | None = None) -> "Figure":
        """Return the maps of the target before and after. A notebook shows the figure."""
        from irsplan.report.notebook import plan_figure

        return plan_figure(self._findings(plan))

    @checked
    def predict(self, points: Any, plan: Plan | None = None) -> "GeoDataFrame":
        """Return the signal at a file's points, or at rows of x, y and any height; with devices only given a `plan`."""
        import geopandas

        if isinstance(points, Path | str):
            listed = read_points(Path(points), self.params.area)
            ids, points_m, heights_m = listed.point_id, listed.position_m, listed.height_m
        else:
            ids, (points_m, heights_m) = None, _points(points)
        found = on_demand.predict(self.folder, self.params, points_m, heights_m, plan)
        x, y, crs = points_m[:, 0], points_m[:, 1], None
        columns = {"x_m": x, "y_m": y, **found.columns(), "indoors": found.indoors}
        columns |= {f"power_dbm of {name}": values for name, values in found.server_powers_dbm().items()}
        if frame := frame_of(self.params.area):
            (y, x), crs = frame.to_geographic(x, y), "EPSG:4326"
        return geopandas.GeoDataFrame(columns, index=ids, geometry=geopandas.points_from_xy(x, y), crs=crs)

    @checked
    def channels(self, plan: Plan | None = None, *, prune_db: float | None = None) -> Channels:
        """Trace the direct links and both legs of the plan's devices, to `prune_db` below each link's strongest."""
        if prune_db is not None and not 0 <= prune_db <= 100:
            raise ParameterError(f"`prune_db` is {prune_db}. Give 0 to 100 dB.")
        return on_demand.channels(self.folder, self.params, plan or self.plan(), prune_db)

    def _findings(self, plan: Plan | None) -> "Findings":
        from irsplan.stages.report import findings_of

        return findings_of(self.folder, self.params, self.gains(), plan or self.plan())


def _points(rows: Any) -> tuple[np.ndarray, np.ndarray]:
    mistake = ParameterError(
        "Give a file of points, or rows of x and y in the scene's metres, with any height above 0."
    )
    try:
        values = np.array(rows, np.float64, ndmin=2)
    except (TypeError, ValueError) as error:
        raise mistake from error
    if values.shape[1:] not in ((2,), (3,)) or not np.isfinite(values).all() or (values[:, 2:] <= 0).any():
        raise mistake
    return values[:, :2], values[:, 2] if values.shape[1] == 3 else np.full(len(values), np.nan)
