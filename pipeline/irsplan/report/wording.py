"""How the report words its numbers, its model and its devices."""

import math

from irsplan import words
from irsplan.model.details import DeviceDetails, Feed
from irsplan.model.findings import Findings
from irsplan.planning.plan import UncoveredCell
from irsplan.radio.devices import Beam, Device
from irsplan.radio.kinds import kind_of
from irsplan.words import COMPASS, counted, one_line

MOUNTS = {"wall": "on a wall", "pole": "on an existing pole", "roof": "above a roof", "mast": "needs a mast"}
MOUNT_ITEMS = {"wall": "Wall mount", "pole": "Mount on an existing pole", "roof": "Roof mount", "mast": "New mast"}
_MODELS = {
    "ideal": "The plan uses the ideal model: rays reflected by smooth walls and bent round their edges, and no more.",
    "street": "The plan uses the street model: traced rays, with clutter, rough walls, and scatter into shadows.",
}
_KNOCKED_OUT = "that had coverage, and that the plan knocks out"


def number(value: float, decimals: int = 2) -> str:
    """Write a number with a real minus sign and no trailing zeros."""
    rounded = round(value, decimals) or float(f"{value:.1g}")  # A tiny cost or shortfall is not written as none.
    return f"{rounded + 0.0:,.12g}".replace("-", "−")


def percent(share: float) -> str:
    """Write a share as the terminal does, never broken across lines."""
    return words.percent(share).replace(" ", "\N{NO-BREAK SPACE}")


def bearing(azimuth_deg: float) -> str:
    """Write an azimuth with its point of the compass."""
    return f"{round(azimuth_deg) % 360}° ({COMPASS[round(azimuth_deg / 45) % 8]})"


def cost_text(findings: Findings, cost: float) -> str:
    """Write a cost with its currency, if prices have one."""
    return f"{number(cost, 6)}\N{NO-BREAK SPACE}{one_line(findings.plan.currency or '')}".strip()


def device_noun(findings: Findings) -> str:
    """Return the word for any device of this plan."""
    return "surface" if all(kind_of(each.device).is_passive for each in findings.installed) else "device"


def device_name(details: DeviceDetails) -> str:
    """Return `surface 2` or `small cell 3`."""
    return f"{kind_of(details.device).noun} {details.number}"


def goal_text(findings: Findings) -> str:
    """Say what a square needs."""
    link, level = findings.link, f"{number(findings.level_dbm(findings.link.threshold_dbm))} dBm"
    margin = f" (with a margin of {number(link.margin_db)} dB)" if link.margin_db else ""
    sinr = "" if link.min_sinr_db is None else f" and a quality (SINR) of {number(link.min_sinr_db)} dB"
    uplink = f" and an uplink of {number(link.min_uplink_bps / 1e6)} Mbit/s" if link.min_uplink_bps else ""
    return f"{'a signal (RSRP)' if link.goal_is_rsrp else 'a power'} of {level}{margin}{sinr}{uplink}"


def model_text(findings: Findings) -> str:
    """Say which propagation model was used, and how far it was from any measurements."""
    calibration, model = findings.calibration, _MODELS[findings.params.propagation.model]
    if calibration is None:
        return f"{model} It was not checked against measurements of this place: none were given."
    before, held_out = calibration.comparison, calibration.held_out
    compared = (
        f"{model} At {counted(before.points, 'measured point')}, and with nothing fitted, it was off by "
        f"{number(before.rmse_db, 1)} dB (RMSE), and {number(abs(before.bias_db), 1)} dB too "
        f"{'high' if before.bias_db > 0 else 'low'} on average; a distance formula was off by "
        f"{number(before.baseline.rmse_db, 1)} dB."
    )
    if calibration.status != "fitted":
        fault = "too few" if calibration.status == "too_few" else "too contradictory"
        return f"{compared} The measurements were {fault} to fit the model's terms."
    return (
        f"{compared} It was then calibrated. On ground that the fit had not seen, it was off by "
        f"{number(held_out.physical.rmse_db, 1)} dB, which is what to expect of the devices' links, and by "
        f"{number(held_out.corrected.rmse_db, 1)} dB for direct links near the route; the fitted formula by "
        f"{number(held_out.baseline.rmse_db, 1)} dB."
    )


def place_text(details: DeviceDetails) -> str:
    """Write where a device stands, as a map program takes it."""
    return "{:.6f}, {:.6f}".format(*details.place) if details.place else f"{details.x_m:.2f}, {details.y_m:.2f} m"


def mount_text(details: DeviceDetails) -> str:
    """Say what holds a device."""
    building, of = details.building, ""
    if building:
        of = f" of {building.name} ({building.osm_id})" if building.name else f" of building {building.osm_id}"
    if details.mounting == "roof" and building:
        return f"{number(details.centre_m[2] - building.top_z_m, 1)} m above the roof{of}"
    wall = f"On {f'the {details.side}' if details.side else 'a'} wall{of}"
    mast = f"On a new mast, which must reach {number(details.height_m + (details.size_m or (0, 0))[1] / 2, 1)} m"
    return {"wall": wall, "mast": mast}.get(details.mounting) or MOUNTS[details.mounting].capitalize()


def beam_aim(beam: Beam) -> str:
    """Say where a surface's fixed beams go. Right is as one looks out of its face."""
    right, up, *_ = max(beam, key=lambda lobe: lobe[4])
    turn, tilt = math.degrees(math.atan2(right, math.sqrt(max(1 - right**2 - up**2, 0)))), math.degrees(math.asin(up))
    way = f"{abs(turn):.0f}° {'left' if turn < 0 else 'right'} of its azimuth"
    way += f" and {abs(tilt):.0f}° {'down' if tilt < 0 else 'up'}"
    return f"{counted(len(beam), 'lobe')}, the strongest {way}. The supplier needs the column “beam” of plan.csv"


def specification(device: Device) -> str:
    """List what the plan counts on in a product."""
    amplifies, power = kind_of(device).amplifies, device.power_dbm
    parts = [
        device.elements and counted(device.elements, "element"),
        device.phase_bits and f"{device.phase_bits}-bit phases",
        amplifies and f"gain up to {number(device.gain_db)} dB",
        power is not None and f"{'at most ' * amplifies}{number(power)} dBm",
        device.antenna_gain_dbi and f"antenna {number(device.antenna_gain_dbi)} dBi",
        amplifies and f"noise figure {number(device.noise_figure_db)} dB",
        device.loss_db and f"loss {number(device.loss_db)} dB",
        device.channel and f"channel {device.channel}",
    ]
    return ", ".join(str(part) for part in parts if part)


def feed_text(feed: Feed) -> str:
    """Describe a path from its start."""
    verbs = {"R": "reflected off", "D": "bent round an edge of"}
    steps = [f"{verbs[kind]} {'the ground' if name == 'ground' else name or 'something'}" for kind, name in feed.met]
    way = ", then ".join(step.removesuffix(" of something").removesuffix(" off something") for step in steps)
    return f"{number(feed.length_m, 0)} m, {way or 'in line of sight'}"


def uncovered_groups(findings: Findings) -> dict[str, list[UncoveredCell]]:
    """Sort the uncovered squares by what it would take to cover them. Those that the plan knocks out come first."""
    groups: dict[str, list[UncoveredCell]] = {_KNOCKED_OUT: []}
    kinds = {None: "that no path reaches", 0.0: "in reach, but left out"}
    for cell in findings.plan.uncovered:
        kind = kinds.get(cell.least_shortfall_db, "out of reach of all the sites together")
        groups.setdefault(_KNOCKED_OUT if findings.before.covered[cell.cell] else kind, []).append(cell)
    return {kind: cells for kind, cells in groups.items() if cells}


def left_out_of_bill(findings: Findings) -> list[str]:
    """Say what the bill does not count."""
    work = "Installation, permits, surveys, cabling and tax, unless the prices of the products and mounts hold them."
    running = "Changes in prices, and discounting." if findings.plan.running_cost else "Rent, power and backhaul."
    return [work, running, *["Visits to tilt or turn sectors."] * findings.has_network]
