"""The whole of params.yaml. Every default is the paper's, wherever it gives one."""

from typing import Any

from pydantic import model_validator

from irsplan.params.analysis import Report, Verify
from irsplan.params.layout import Grid, Mounts, SiteRules, Target
from irsplan.params.network import BaseStation, Network
from irsplan.params.plan import Catalogue, Planning, Radio, Surface
from irsplan.params.section import Section
from irsplan.params.street import Measurements, Propagation
from irsplan.params.study import Sweep
from irsplan.params.trace import Trace
from irsplan.params.uncertainty import Uncertainty
from irsplan.params.world import Area, Buildings, Osm, Scene, Terrain, Vegetation, with_scene_unplaced


class Params(Section):
    """All parameters."""

    area: Area = Area()
    osm: Osm = Osm()
    buildings: Buildings = Buildings()
    terrain: Terrain = Terrain()
    vegetation: Vegetation = Vegetation()
    scene: Scene = Scene()
    radio: Radio = Radio()
    base_station: BaseStation = BaseStation()
    network: Network = Network()
    grid: Grid = Grid()
    target: Target = Target()
    sites: SiteRules = SiteRules()
    mounts: Mounts = Mounts()
    trace: Trace = Trace()
    propagation: Propagation = Propagation()
    measurements: Measurements = Measurements()
    surface: Surface = Surface()
    catalogue: Catalogue = Catalogue()
    plan: Planning = Planning()
    uncertainty: Uncertainty = Uncertainty()
    report: Report = Report()
    sweep: Sweep = Sweep()
    verify: Verify = Verify()

    @model_validator(mode="before")
    @classmethod
    def _own_scene_has_no_default_place(cls, typed: Any) -> Any:
        return with_scene_unplaced(typed)
