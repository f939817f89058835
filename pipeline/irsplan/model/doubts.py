"""What a model asks of drawn cities: what to expect of a plan, and the gains to plan on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from irsplan.errors import InputError
from irsplan.layout.model import Layout
from irsplan.model import drawn
from irsplan.model.steps import Mounting
from irsplan.planning.items import fed_as_named
from irsplan.radio.devices import Device, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.uncertainty.cities import Cities, Purpose
from irsplan.uncertainty.radio_error import Sigmas, with_radio_error
from irsplan.uncertainty.record import Assessment

if TYPE_CHECKING:
    from irsplan.model.model import Model

_RADIO_ERROR_KEYS = ("radio_error", "in_sight_sigma_db", "out_of_sight_sigma_db", "correlation_m")


def assessment(model: "Model", devices: Sequence[PlacedDevice]) -> Assessment:
    """Say what to expect of some devices. Their prices make no difference."""
    devices = [each._replace(device=replace(each.device, price=0, yearly_cost=0)) for each in devices]
    layout, mounting = model.placed(devices)
    drawing = _drawing(model, Purpose.ASSESSING, layout, mounting, [each.device for each in devices])
    if model.is_confirmed or model.params.network.file:  # Other plans will follow.
        drawing = replace(drawing, ready=model.ready_cities)
    own = fed_as_named(devices, layout.sectors.sector_id.tolist())
    return model.store.call(drawn.assessment, drawing, model.inputs.link, own, _sigmas(model))


def planning_cities(model: "Model", draws: int = 1) -> list[Gains]:
    """Return the gains of the candidates in each city for planning, with some draws of any radio error."""
    if model.table:
        raise InputError(
            "plan.robust traces drawn cities, so it needs the workspace that the gain tables come from. "
            "Run `irsplan solve` there, without --gains, or turn plan.robust off."
        )
    layout, mounting = model.candidate_sites
    cities = _drawing(model, Purpose.PLANNING, layout, mounting, model.inputs.devices).tables()
    if (sigmas := _sigmas(model)) is None:
        return [city.gains for city in cities]
    return list(with_radio_error(cities, layout, sigmas, model.params.uncertainty, Purpose.PLANNING, draws))


def _drawing(
    model: "Model", purpose: Purpose, layout: Layout, mounting: Mounting, devices: Sequence[Device]
) -> drawn.Drawing:
    search, params = drawn.draft_search(model.route, model.inputs.link, devices), model.params
    doubts = params.uncertainty.without("planning_cities")
    if purpose is Purpose.PLANNING:  # Nearby goals, and any radio error, share these cities' gains.
        doubts = params.uncertainty.without("cities", *_RADIO_ERROR_KEYS)
        direct_depth, depth = (each and each.stepped() for each in (search.direct_depth, search.depth))
        search = replace(search, direct_depth=direct_depth, depth=depth)
    cities = Cities(model.world, model.scene.mesh, doubts, purpose, params.buildings.material)
    return drawn.Drawing(cities, replace(model.route, search=search), layout, mounting, params.grid)


def _sigmas(model: "Model") -> Sigmas | None:
    doubts, propagation = model.params.uncertainty, model.params.propagation.model
    return Sigmas.of(doubts, model.calibration, model.layout, propagation) if doubts.radio_error else None
