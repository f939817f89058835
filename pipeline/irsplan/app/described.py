"""What the page is told of a workspace's inputs and files. None of it needs any tracing."""

from pathlib import Path
from typing import Any, get_args

from irsplan.app import uploads
from irsplan.app.draft import device_id, devices_under
from irsplan.app.edits import FileKey, SettingKey, file_under
from irsplan.layout.sectors import Sector
from irsplan.model.checks import remarks_on
from irsplan.model.model import Model
from irsplan.params.schema import Params, value_of
from irsplan.project import outputs
from irsplan.project.publish import is_inside
from irsplan.radio.kinds import kind_of

_EXPORTS = {
    outputs.REPORT: "Open the report",
    outputs.BILL: "The bill, for Excel",
    outputs.PLAN_CSV: "The devices, as a table",
    outputs.PLAN_KML: "The devices, for Google Earth",
    outputs.PLAN_GEOJSON: "The devices, for GIS",
    outputs.CELLS_CSV: "The target's squares, as a table",
    outputs.COVERAGE_TIFF: "The coverage, for GIS",
}
_WORDS = {"downtilt_deg": "tilt {:g}°", "azimuth_deg": "facing {:g}°", "power_dbm": "{:g} dBm", "height_m": "{:g} m up"}


def exports(root: Path) -> dict[str, str]:
    """Return the title of each file that can be fetched, by its name."""
    return {
        path.as_posix(): title for path, title in _EXPORTS.items() if is_inside(root, path) and (root / path).is_file()
    }


def patterns(root: Path) -> list[str]:
    """Name the uploaded antenna patterns."""
    return sorted(file.name for file in root.glob(f"{uploads.FOLDER}/*") if file.suffix.lower() in uploads.PATTERNS)


def in_words(cells: dict[str, float]) -> str:
    """Say some of a sector's settings."""
    cells = {name: round(value % 360 if name == "azimuth_deg" else value, 1) for name, value in cells.items()}
    return ", ".join(text.format(cells[name]) for name, text in _WORDS.items() if name in cells).replace("-", "−")


def files(params: Params) -> dict[str, Any]:
    """Return the user's files, and how each is to be read."""
    found = {}
    for key in get_args(FileKey):
        section = value_of(params, key.partition(".")[0])
        table = getattr(section, "table", section)
        if (name := file_under(params, key)) and not name.startswith(str(outputs.SCRATCH)):
            found[key] = {
                "name": name,
                "columns": getattr(table, "columns", None) or {},
                "sheet": getattr(table, "sheet", None),
            }
    return found


def contents(model: Model) -> dict[str, Any]:
    """Return the sectors, the devices and the settings."""
    inputs, params = model.inputs, model.params
    listed, kept = {each.sector_id: each for each in inputs.network.sectors}, devices_under(model, "plan.keep")
    return {
        "name": params.area.name,
        "credit": "" if params.scene.file else params.report.credit,
        "area": {"size_m": params.area.size_m, "reach_m": params.area.reach_m},
        "is_invented": params.network.file is None,
        "has_plan": params.plan.chosen is not None,
        "sectors": [_sector(each, listed.get(each.sector_id)) for each in inputs.sectors],
        "switched_off": sorted(listed.keys() - {each.sector_id for each in inputs.sectors}),
        "devices": [
            own._asdict()
            | {"id": device_id(own), "number": number, "device": own.device.name, "noun": kind_of(own.device).noun}
            | {"ordered": own in kept, "azimuth_deg": own.azimuth_deg if kind_of(own.device).faces else None}
            for number, own in enumerate([*kept, *devices_under(model, "plan.chosen")], 1)
        ],
        "products": [{"name": each.name, "noun": kind_of(each).noun, "price": each.price} for each in inputs.devices],
        "currency": inputs.products.currency if inputs.products else params.catalogue.currency,
        "years": params.plan.years * any(each.yearly_cost for each in (*inputs.devices, *dict(params.mounts).values())),
        "target_holes": params.target.holes,
        "settings": {key: value_of(params, key) for key in get_args(SettingKey)},
        "refused": params.sites.refused,
        "remarks": remarks_on(inputs),
    }


def _sector(own: Sector, today: Sector | None) -> dict[str, Any]:
    def values(sector: Sector) -> dict[str, Any]:
        aim = {"azimuth_deg": sector.antenna.azimuth_deg % 360, "downtilt_deg": sector.antenna.downtilt_deg}
        return {"height_m": sector.height_m, "power_dbm": sector.power_dbm} | (
            aim if sector.antenna.pattern in ("sector", "file") else {}
        )

    now, was = values(own), values(today) if today else {}
    lead = "new" if today is None else "moved" * (own.position != today.position)
    changed = ", ".join(
        filter(None, [lead, in_words({name: each for name, each in now.items() if was.get(name) != each})])
    )
    place = dict(zip(("x_m", "y_m"), own.position, strict=True))
    return {"id": own.sector_id, "azimuth_deg": None, **place, **now, "changed": changed, "today": in_words(was)}
