"""The whole of params.yaml. Every default is the paper's, wherever it gives one."""

from irsplan.params.city import Area, Buildings, Osm
from irsplan.params.layout import BaseStation, Grid, SiteRules, Target
from irsplan.params.plan import Planning, Surface
from irsplan.params.report import Report
from irsplan.params.section import Section
from irsplan.params.sweep import Sweep
from irsplan.params.trace import Radio, Trace
from irsplan.params.verify import Verify


class Params(Section):
    """All parameters."""

    area: Area = Area()
    osm: Osm = Osm()
    buildings: Buildings = Buildings()
    radio: Radio = Radio()
    base_station: BaseStation = BaseStation()
    grid: Grid = Grid()
    target: Target = Target()
    sites: SiteRules = SiteRules()
    trace: Trace = Trace()
    surface: Surface = Surface()
    plan: Planning = Planning()
    report: Report = Report()
    sweep: Sweep = Sweep()
    verify: Verify = Verify()
