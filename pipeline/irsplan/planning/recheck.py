"""Every plan's recheck, outside the solvers: in the full model, from the tables and the link budget alone."""

import math

from irsplan.errors import SolverError
from irsplan.params.plan import BASELINES
from irsplan.planning import advice
from irsplan.planning.cover import costs_more, disproves
from irsplan.planning.items import checked_devices
from irsplan.planning.options import Options
from irsplan.planning.plan import BillLine, Plan, PlannedSurface, Status
from irsplan.planning.scenario import Devices, Outcome, Scenario
from irsplan.radio.devices import Installed
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import places_of


def rechecked_plan(scenario: Scenario, options: Options, method: str, outcome: Outcome, seconds: float) -> Plan:
    """Work out what an outcome costs and covers, and give it no better status than that and its proofs allow."""
    link, total = scenario.link, scenario.total_weight
    devices = checked_devices(scenario, outcome.installed, f"The plan of {method}")
    served = scenario.service(devices)
    covered, cost = int(scenario.weight[served.covered].sum()), scenario.cost(devices)
    if disproves(cost, outcome.cost_bound or 0) or (outcome.most_weight is not None and outcome.most_weight < covered):
        raise SolverError(
            f"The plan of {method} covers {covered} of {total} for {cost:g}, against its own bounds of "
            f"{outcome.most_weight} and {outcome.cost_bound}. This is a fault in irsplan: please report it."
        )
    new_cost = scenario.cost(each for each in devices if not scenario.is_kept(each))
    status = _status(scenario, outcome, covered, cost, new_cost)
    met = status in ("optimal", "feasible")
    if (bound := outcome.cost_bound if met else None) is not None:
        bound = float(f"{bound:.15g}") if costs_more(cost, bound) else cost
    bounds_coverage = outcome.most_weight is not None and (scenario.budget is not None or not met)
    is_cut = options.left_out or (scenario.forbidden is not None and scenario.forbidden.any())
    said = [*advice.on_building(scenario, devices), *advice.on_service(scenario, options, served, met)]
    if method not in BASELINES:
        said = [*advice.on_proofs(scenario, outcome, covered, met), *advice.on_link_budget(scenario, met), *said]
    beams = {link.beams_of(each.device) for each in devices if each.device.elements} - {1}  # None for unlimited
    return Plan(
        method=method,
        status=status,
        scope="restricted" if is_cut or method in BASELINES else "full",
        cost=cost,
        lower_bound=bound,
        gap=None if bound is None else (cost - bound) / (cost or 1),
        coverage=covered / total,
        coverage_before=scenario.weight[scenario.before.covered].sum() / total,
        coverage_bound=(outcome.most_weight or 0) / total if bounds_coverage else None,
        cells=len(scenario.weight),
        covered_cells=int(served.covered.sum()),
        required_cells=0 if scenario.weighted else scenario.required,
        budget=scenario.budget,
        threshold_dbm=link.threshold_dbm,
        seconds=round(seconds, 3),
        surfaces=tuple(_described(scenario, each) for each in devices),
        uncovered=advice.uncovered_cells(scenario, options, served, met),
        advice=tuple(said),
        weighted=scenario.weighted,
        required_coverage=scenario.required / total if scenario.budget is None else None,
        threshold_rsrp_dbm=round(link.threshold_dbm - link.rsrp_offset_db, 9) if link.goal_is_rsrp else None,
        min_sinr_db=link.min_sinr_db,
        currency=scenario.currency,
        bill=_bill(scenario, devices),
        new_cost=new_cost,
        years=scenario.years,
        running_cost=float(f"{scenario.years * sum(map(scenario.yearly_cost, devices)):.15g}"),
        min_uplink_bps=link.min_uplink_bps,
        uplink_failure=advice.uplink_failure(scenario, served),
        needs_steering=("RSRP",) * (None in beams) + ("received power", "SINR", "rates") * bool(beams),
    )


def _status(scenario: Scenario, outcome: Outcome, covered: int, cost: float, new_cost: float) -> Status:
    cheapest = outcome.cost_bound is not None and not costs_more(cost, outcome.cost_bound)
    if scenario.budget is not None:
        if costs_more(new_cost, scenario.budget):
            return "not_found"
        return "optimal" if cheapest and covered == outcome.most_weight else "feasible"
    if covered >= scenario.required:
        return "optimal" if cheapest else "feasible"
    ruled_out = outcome.most_weight is not None and outcome.most_weight < scenario.required
    return "unreachable" if ruled_out else "not_found"


def _described(scenario: Scenario, each: Installed) -> PlannedSurface:
    gains, (site, height, orientation, device, donor, beam) = scenario.gains, each
    known = {
        "site_id": gains.site_id[site],
        "mount": gains.site_mount[site],
        "latitude": gains.site_latitude[site],
        "longitude": gains.site_longitude[site],
        **dict(zip(("x_m", "y_m"), gains.site_position_m[site], strict=True)),
        "height_m": gains.site_height_m[site, height],
        "azimuth_deg": gains.site_azimuth_deg[site, orientation],
    }
    finite = {key: x.item() for key, x in known.items() if (x if isinstance(x, str) else math.isfinite(x))}
    named = kind_of(device).is_fed and (gains.sector_id[0] or len(gains.direct) > 1)
    return PlannedSurface(
        site=site,
        height_index=height,
        orientation_index=orientation,
        tiles=device.tiles,
        device=device.name,
        kind=device.kind,
        donor=scenario.link.transmitters(gains)[donor].sector_id if named else None,
        price=device.price,
        cost=scenario.cost([each]),
        yearly_cost=scenario.yearly_cost(each) or None,
        kept=scenario.is_kept(each) or None,
        beam=beam,
        **kind_of(device).donor_facts(scenario.on_map or gains, scenario.link, device, places_of(each)),
        **finite,
    )


def _bill(scenario: Scenario, devices: Devices) -> tuple[BillLine, ...]:
    lines = []
    for device in dict.fromkeys([*scenario.devices, *(each.device for each in devices)]):
        if own := [each for each in devices if each.device == device]:
            costs = {
                "devices_cost": len(own) * device.price,
                "mounts_cost": scenario.mount_cost[[each.site for each in own]].sum(),
                "yearly_cost": sum(map(scenario.yearly_cost, own)),
            }
            lines.append(BillLine(device=device, count=len(own), **{k: float(f"{v:.15g}") for k, v in costs.items()}))
    return tuple(lines)
