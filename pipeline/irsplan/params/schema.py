"""The whole of params.yaml."""

from pathlib import PurePath
from typing import Any

from pydantic import Field, model_validator

from irsplan.params.analysis import CREDIT, Report, Verify
from irsplan.params.layout import Grid, Mounts, SiteRules, Target
from irsplan.params.network import BaseStation, Network
from irsplan.params.plan import Catalogue, Planning, Radio, Surface, TuningLimits
from irsplan.params.presets import Preset, supplied
from irsplan.params.section import Section
from irsplan.params.street import Measurements, Propagation
from irsplan.params.study import Sweep
from irsplan.params.trace import Trace
from irsplan.params.uncertainty import Uncertainty
from irsplan.params.world import Area, Buildings, Osm, Scene, Terrain, Vegetation, with_scene_unplaced


class Params(Section):
    """All parameters."""

    preset: Preset = Field(
        "planning", description="Supplies the defaults: `planning` for a plan to build, `paper` for the paper's system."
    )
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
    tuning: TuningLimits = TuningLimits()
    uncertainty: Uncertainty = Uncertainty()
    report: Report = Report()
    sweep: Sweep = Sweep()
    verify: Verify = Verify()

    @property
    def credit(self) -> str:
        """Whose buildings the pictures show."""
        credit, scene = self.report.credit, self.scene.file
        return f"Buildings of {PurePath(scene).name}" if scene and credit in (CREDIT, "") else credit

    @model_validator(mode="wrap")
    @classmethod
    def _with_preset(cls, typed: Any, validate: Any) -> Any:
        """What the preset supplies does not count as set, so `typed` can tell it from what the user chose."""
        if not isinstance(typed, dict):
            return validate(typed)
        typed = {name: own.typed() if isinstance(own, Section) else own for name, own in typed.items()}
        defaults = [(*key.split("."), value) for key, value in supplied(typed).items()]
        for section, name, value in defaults:
            typed[section] = {**(typed.get(section) or {}), name: value}
        params = validate(with_scene_unplaced(typed))
        for section, name, _ in defaults:
            getattr(params, section).model_fields_set.discard(name)
        return params


PAPER = Params(preset="paper")
