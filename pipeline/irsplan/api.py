"""The calls for scripts and notebooks: a workspace as an object, and the solvers on any gain tables."""

import copy
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from irsplan.arguments import checked
from irsplan.console import note
from irsplan.errors import ParameterError
from irsplan.inputs.frame import frame_of
from irsplan.inputs.places import read_points
from irsplan.layout.model import Layout, point_ids
from irsplan.mapping.area import Mapped
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.model.placing import devices_of
from irsplan.params.schema import PAPER, Params
from irsplan.params.section import TableSection
from irsplan.params.validation import setting
from irsplan.planning import solve as solving
from irsplan.planning.plan import Plan
from irsplan.planning.problem import Problem
from irsplan.planning.scenario import Scenario
from irsplan.project import outputs
from irsplan.project.commands import ON_THE_MAP, run_command
from irsplan.project.folder import Folder, read_inputs
from irsplan.project.stages import PIPELINE
from irsplan.radio.channels import Channels
from irsplan.radio.gains import GainTable, checked_gains
from irsplan.radio.links import Links
from irsplan.remedies.tuning import Tuning

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

    from irsplan.verify.check import ElementChannels


class Workspace:
    """A folder, and the parameters to answer for: its params.yaml, unless others are given.

    Whatever is asked for is worked out if it is not in the folder's store. Where a method takes a plan, it is any plan
    for `gains()`; the default is `plan()`.
    """

    @checked
    def __init__(self, folder: Path | str = ".", params: Params | None = None) -> None:
        self._folder = Folder(Path(folder), params or outputs.PARAMS)
        self.folder, self.params = self._folder.root, self._folder.inputs.params

    @property
    def model(self) -> Model:
        """That of the user's files as they are now."""
        return self._folder.refresh()

    @checked
    def run(self, until: str = "report") -> Self:
        """Bring the files of a stage up to date, and those of all that it rests on."""
        if until not in (names := [stage.name for stage in PIPELINE]):
            raise ParameterError(f"There is no stage {until!r}. Give one of {', '.join(names)}.")
        self._folder.refresh()
        for line in self._folder.run(until):
            note(line)
        return self

    def layout(self) -> Layout:
        """Return the sectors, the cells and the candidate sites."""
        return copy.deepcopy(self.model.layout)

    def links(self) -> Links:
        """Return the paths that the gains are made from, with the sectors' antennas and the losses."""
        layout = (legs := self.model.legs()).layout
        return copy.deepcopy(legs.links.named(layout.sectors.sector_id, point_ids(layout.sites), layout.cells.cell_id))

    @checked
    def gains(self, links: Links | None = None) -> GainTable:
        """Return the gain tables, or make them from some paths between the same end points."""
        for name, own in vars(self.links()).items() if links else ():
            ends = (getattr(getattr(links, name), end, ()) for end in ("sources_m", "receivers_m"))
            if not all(map(np.array_equal, ends, (own.sources_m, own.receivers_m))):
                raise ParameterError(f"`links.{name}` must be a PathTable with the end points of `links().{name}`.")
        return self.model.gain_table(links)

    def plan(self) -> Plan:
        """Return the best plan of `plan.methods`."""
        return self.model.plan

    @checked
    def map(self, plan: Plan | None = None) -> Mapped:
        """Return the whole area's layers and holes: today, and with any proposed changes and a `plan`'s devices."""
        return Mapped(self.model, devices_of(plan) if plan else ())

    def tune(self) -> Tuning:
        """Return the best changes to today's sectors."""
        return self.model.tuning

    @checked
    def element_channels(self, plan: Plan | None = None) -> "ElementChannels":
        """Return the channel of each element of the plan's surfaces."""
        from irsplan.verify.check import element_channels, on_site

        return element_channels(*on_site(self.model, plan.surfaces if plan else None))

    @checked
    def cells(self, plan: Plan | None = None) -> "GeoDataFrame":
        """Return each cell's server, power, RSRP, SINR and rate, without the plan and with it, and its chance."""
        from irsplan.report.exports import cell_table

        return cell_table(self.model.findings(plan, assessed=True)).to_geodataframe()

    @checked
    def devices(self, plan: Plan | None = None) -> "GeoDataFrame":
        """Return what the plan buys, and where it goes."""
        from irsplan.report.exports import plan_table

        return plan_table(self.model.findings(plan)).to_geodataframe()

    @checked
    def plot(self, plan: Plan | None = None) -> "Figure":
        """Return the maps of the target before and after. A notebook shows the figure."""
        from irsplan.report.pictures import coverage_maps

        return coverage_maps(self.model.findings(plan))

    @checked
    def predict(
        self,
        points: Any,
        plan: Plan | None = None,
        *,
        columns: Mapping[str, str | None] | None = None,
        sheet: str | None = None,
    ) -> "GeoDataFrame":
        """Return the signal at a file's points, or at rows of x, y and any height; with devices only given a `plan`.

        A file takes `columns` and `sheet`, as every table does.
        """
        import geopandas

        if isinstance(points, Path | str):
            listed = read_points(Path(points), self.params.area, TableSection(columns=columns, sheet=sheet))
            ids, points_m, heights_m, _ = listed
        else:
            ids, (points_m, heights_m) = None, _points(points)
        found = self.model.predict(points_m, heights_m, devices_of(plan) if plan else ())
        x, y, crs = points_m[:, 0], points_m[:, 1], None
        figures = {"x_m": x, "y_m": y, **found.columns(), "indoors": found.indoors}
        figures |= {f"power_dbm of {name}": values for name, values in found.server_powers_dbm().items()}
        if frame := frame_of(self.params.area):
            (y, x), crs = frame.to_geographic(x, y), "EPSG:4326"
        return geopandas.GeoDataFrame(figures, index=ids, geometry=geopandas.points_from_xy(x, y), crs=crs)

    @checked
    def channels(self, plan: Plan | None = None, *, prune_db: float | None = None) -> Channels:
        """Trace the direct links and both legs of the plan's devices, to `prune_db` below each link's strongest."""
        if prune_db is not None and not 0 <= prune_db <= 100:
            raise ParameterError(f"`prune_db` is {prune_db}. Give 0 to 100 dB.")
        return self.model.channels(plan or self.plan(), prune_db)


def _points(rows: Any) -> tuple[np.ndarray, np.ndarray]:
    with suppress(TypeError, ValueError):
        values = np.array(rows, np.float64, ndmin=2)
        if values.shape[1:] in ((2,), (3,)) and np.isfinite(values).all() and (values[:, 2:] > 0).all():
            return values[:, :2], values[:, 2] if values.shape[1] == 3 else np.full(len(values), np.nan)
    raise ParameterError("Give a file of points, or rows of x and y in the scene's metres, with any height above 0.")


@checked
def load_params(path: Path | str) -> Params:
    """Read a params.yaml. Missing keys take their defaults, and the files it names are relative to its folder."""
    return read_inputs(Path(path)).params


@checked
def make_params(changes: Mapping[str, Any] | None = None, base: Params | None = None) -> Params:
    """Return `base`, or else the defaults, with some dotted keys changed, as in `{"plan.coverage": 0.9}`."""
    return with_overrides(base or Params(), (setting(key, value) for key, value in (changes or {}).items()))


@checked
def run_stage(name: str, params: Params, folder: Path | str = ".") -> None:
    """Run one stage, and all that it rests on. It writes in `folder`, to which the paths in `params` are relative."""
    run_command(Folder(Path(folder), params), name)


@checked
def solve(
    gains: GainTable,
    params: Params | None = None,
    *,
    method: str | Callable[..., Any] = "exact",
    folder: Path | str = ".",
) -> Plan:
    """Return the rechecked plan of a method: a name, or a function. `folder` holds the files that `params` names."""
    root, limit_s = Path(folder).resolve(), (params or PAPER).plan.time_limit_s
    return next(solving.solve_each(_scenario(gains, params, root), [method], limit_s, root))


@checked
def evaluate(
    gains: GainTable, surfaces: Iterable[Any], params: Params | None = None, *, folder: Path | str = "."
) -> Plan:
    """Score surfaces, each given as (site, height_index, orientation_index, tiles), or as a plan holds them."""
    return solving.evaluate(_scenario(gains, params, folder), surfaces)


@checked
def make_problem(gains: GainTable, params: Params | None = None, *, folder: Path | str = ".") -> Problem:
    """Return the numbers that a method of your own receives."""
    return _scenario(gains, params, folder).problem


def _scenario(gains: GainTable, params: Params | None, folder: Path | str) -> Scenario:
    table, params = checked_gains("The gain table", gains.arrays()), params or PAPER
    if table.feed_mean is None and "preset" not in params.typed():  # Bare tables are the paper's case.
        params = with_overrides(params, ["preset=paper"])
    inputs = Inputs(params, Path(folder).resolve())
    if inputs.params.plan.robust:
        note(ON_THE_MAP)
    return Model(inputs, table=table).scenario
