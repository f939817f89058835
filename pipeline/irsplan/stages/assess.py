"""The assess stage: the plan's own devices, traced again in drawn cities."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from irsplan.checking.doubt.record import Assessment, details, plain_words, read_assessment, write_assessment
from irsplan.console import note, show
from irsplan.errors import InputError
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.planning.storage import read_plan
from irsplan.stages.flow import graph, outputs, provenance


def run(root: Path, params: Params) -> None:
    """Write results/assessment.json."""
    if not params.uncertainty.cities:
        write_assessment(root / outputs.ASSESSMENT, None)
        note("The plan is not assessed, as uncertainty.cities is 0.")
        return
    plan = read_plan(root / outputs.PLAN)
    assessment = assessment_of(root, params, plan)
    write_assessment(root / outputs.ASSESSMENT, assessment)
    if "DVC_STAGE" not in os.environ:  # under DVC, the report stage follows and prints it
        show("\n".join([*plain_words(plan, assessment), *details(assessment)]))


def current_assessment(root: Path, params: Params) -> Assessment | None:
    """Return the workspace's assessment, if it has one that is of the present plan and parameters."""
    stage = graph.STAGES["assess"]
    if params.uncertainty.cities and provenance.read_record(root, stage):
        with suppress(InputError):
            if not provenance.changes_since(root, params, stage):
                return read_assessment(root / outputs.ASSESSMENT)
    return None


def assessment_of(root: Path, params: Params, plan: Plan) -> Assessment:
    """Assess any plan on the workspace's sites."""
    from irsplan.checking.doubt.assess import assess
    from irsplan.checking.doubt.cities import Purpose
    from irsplan.layout.storage import read_layout
    from irsplan.radio.storage import read_gains
    from irsplan.stages.context import drawn
    from irsplan.stages.context.link import link_budget
    from irsplan.stages.context.on_demand import on_planned_sites, planned_sites
    from irsplan.stages.scene import read_world

    link, world, (sites, azimuth_deg) = link_budget(params, root), read_world(root, params), planned_sites(root, plan)
    layout = replace(read_layout(root / outputs.LAYOUT), sites=sites)
    devices = on_planned_sites(plan, link, read_gains(root / outputs.GAINS))
    retracer = drawn.retracer_of(root, params, world, layout, azimuth_deg, [each.device for each in devices])
    cities = drawn.open_cities(root, params, world, Purpose.ASSESSING)
    note(f"Tracing the plan again in drawn cities: {len(cities)}.")
    searched = drawn.searched(root, retracer, cities, range(len(cities)), "Drawn cities")
    return assess(cities, retracer, searched, link, devices, drawn.sigmas_of(root, params, layout))
