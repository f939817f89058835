"""One version's coverage as the page shows it: coloured layers, holes and figures."""

import base64
import io
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_rgba_array
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from irsplan.app.draft import devices_under
from irsplan.errors import InputError, ParameterError
from irsplan.mapping.layers import Layers
from irsplan.model.findings import Place
from irsplan.model.model import Model
from irsplan.planning import items
from irsplan.planning.scenario import Scenario
from irsplan.radio.calibration.comparison import calibration_text
from irsplan.radio.devices import Installed
from irsplan.radio.service import service
from irsplan.remedies import harm
from irsplan.report import colours
from irsplan.report.colours import Scale
from irsplan.report.page import render
from irsplan.report.scenery import rings_of

_MOST_HOLES = 30
_GOAL = {"covered": "#8fbfe0", "weak": "#c2520a", "interfered": "#7b3294", "weak uplink": "#e6ab02"}
_CHANGE = {"gained": "#1764ab", "lost": "#c2520a", "covered in both": "#cfe1f0", "in neither": "#f3d3b5"}


class Picture:
    """Making it does the work. A draft takes the target's links from the map's quick search, not from the full one.

    Without a target that can be planned for, the map is still there.
    """

    def __init__(self, model: Model, *, is_draft: bool = False) -> None:
        self.model, self.target_problem, self.mounts_m = model, "", np.zeros((0, 2))
        self.devices = devices_under(model, "plan.keep") + devices_under(model, "plan.chosen")
        changed = {each.sector_id for each in {*model.inputs.sectors} ^ {*model.today.inputs.sectors}}
        self.figures: dict[str, Any] = {"devices": len(self.devices), "changed": len(changed)}
        self.today = model.today.map.layers()
        try:
            self.mounts_m = model.today.whole_layout.sites.position_m
        except (InputError, ParameterError) as error:
            self.target_problem, self.layers = str(error), model.map.layers(self.devices)
        else:
            self._score(is_draft)
        self.figures["area_coverage"], self.holes = self.layers.coverage, model.map.holes(self.layers)

    def _score(self, is_draft: bool) -> None:
        """The target comes first, since fixed beams are aimed at it. A draft has no cost."""
        model, cells, link = self.model, self.model.target, self.model.inputs.link
        at, places = (cells.row - 1, cells.column - 1), [f"Device {at}" for at, _ in enumerate(self.devices, 1)]
        if not is_draft:
            scenario = model.traced(self.devices, places, cells)[0]
            installed = self._aim(scenario, places)
            covered, today = (
                scenario.service(installed).covered,
                service(model.today.direct, model.today.inputs.link).covered,
            )
            self.figures["cost"] = scenario.cost(installed)
            self.figures["new_cost"] = scenario.cost(installed[len(model.inputs.kept) :])
        elif any(link.beams_of(each.device) for each in self.devices):
            nearest = np.unique(KDTree(model.map.squares.position_m).query(cells.position_m)[1])
            self._aim(
                model.inputs.scenario(model.map.gains_with(*model.placed(self.devices, places, cells), nearest)), places
            )
        self.layers, outside = model.map.layers(self.devices), harm.outside(model)
        lost = int((self.today.covered & ~self.layers.covered & outside).sum())
        self.figures |= {
            "coverage": np.average(self.layers.covered[at] if is_draft else covered, weights=cells.weight),
            "coverage_today": np.average(self.today.covered[at] if is_draft else today, weights=cells.weight),
            "harm": lost / max(outside.sum(), 1),
            "lost_m2": lost * model.params.grid.cell_m**2,
        }

    def _aim(self, scenario: Scenario, places: list[str]) -> list[Installed]:
        installed = [*map(scenario.aimed, items.at_own_sites(scenario, self.devices, places))]
        self.devices = [each._replace(beam=own.beam) for each, own in zip(self.devices, installed, strict=True)]
        return installed

    def view(self, layer: str, before: Layers | None = None) -> dict[str, Any]:
        """Return a layer as a picture with its legend, and the shapes that lie over it."""
        model, grid, choices = self.model, self.layers.grid, self._choices(before or self.today, before is not None)
        layer = layer if layer in choices else "level"
        half_m, side_m, refused = grid.size_m / 2, grid.count * grid.cell_m, model.params.sites.refused
        barred = [solid.footprint for solid in model.world.solids if solid.osm_id in refused]
        target_m = np.zeros((0, 3)) if self.target_problem else model.target.position_m
        return _coloured(*choices[layer][1:], self.layers) | {
            "layer": layer,
            "layers": [(name, choice[0]) for name, choice in choices.items()],
            "box": (-half_m, side_m - half_m, half_m - side_m, half_m),
            "holes": [_hole(hole) for hole in self.holes[:_MOST_HOLES]],
            "hole_count": len(self.holes),
            "target": render.outline(target_m, grid.cell_m),
            "target_m2": len(target_m) * grid.cell_m**2,
            "target_problem": self.target_problem or None,
            "mounts": self.mounts_m.round(1),
            "refused": "".join(map(outline, barred)),
            "figures": self.figures,
            "warnings": [*model.world.warnings, *(model.calibration.warnings if model.calibration else ())],
            "calibration": model.calibration and calibration_text(model.calibration, model.params.propagation),
        }

    def _choices(self, before: Layers, is_compared: bool) -> dict[str, tuple[str, Any, Scale | dict[str, str]]]:
        layers, link, change = self.layers, self.model.inputs.link, self.layers.since(before)
        level = colours.level_scale(Place.of_model(self.model))
        serving, server = np.unique(layers.server, return_inverse=True)
        servers = {
            layers.server_id[at] if at >= 0 else "no signal": colours.SERVERS[at % len(colours.SERVERS)]
            if at >= 0
            else colours.NO_SERVER
            for at in serving.tolist()
        }
        top, need = 4.4 * link.occupied_hz / 1e6, self.model.params.plan.min_uplink_bps
        rate, middle = Scale("", 0, round(top / 10), round(top), is_goal=False), (need or 2e6) / 1e6
        most = max(2 * middle, round(np.nanmax(layers.uplink_bps) / 1e6))
        since = "" if is_compared else " since today"
        kinds = np.select([change.gained, change.lost, layers.covered], range(3), 3)
        return {
            "level": (
                level.title.replace("RSRP", "Signal: RSRP"),
                layers.rsrp_dbm if link.goal_is_rsrp else layers.power_dbm,
                level,
            ),
            "goal": ("Covered, or why not", layers.cause + 1, _GOAL),
            "sinr": ("Quality: SINR (dB)", layers.sinr_db, colours.sinr_scale(link.min_sinr_db)),
            "rate": ("Download (Mbit/s)", layers.rate_bps / 1e6, rate),
            "uplink": ("Upload (Mbit/s)", layers.uplink_bps / 1e6, Scale("", 0, middle, most, bool(need))),
            "server": ("Best server", server.reshape(layers.server.shape), servers),
            "change": (f"Gained and lost{since}", kinds, _CHANGE),
            "gain": (f"Signal{since or ' change'} (dB)", change.power_db, Scale("", -12, 0, 12, is_goal=False)),
        }


def outline(shape: shapely.Geometry) -> str:
    """Return a footprint's path."""
    return render.path(rings_of(shape))


def _coloured(values: Any, key: Scale | dict[str, str], layers: Layers) -> dict[str, Any]:
    """An indoor square takes the colour of an outdoor neighbour, so that no gap shows beside its building's wall."""
    if isinstance(key, Scale):
        rgba = key.rgba(np.nan_to_num(values, nan=key.low).ravel()).reshape(*values.shape, 4)
        ramp = key.hex(np.interp(np.linspace(0, 4, 64, endpoint=False), range(5), key.ticks()))
        legend = {"ramp": ramp, "ticks": key.ticks(), "sides": key.is_goal}
        rgba[..., 3] *= np.clip(np.abs(np.nan_to_num(values)), 0, 1) if key.low == -key.high else 1
    else:
        rgba, legend = to_rgba_array(list(key.values()))[values], {"swatches": list(key.items())}
    away, nearest = ndimage.distance_transform_edt(~layers.outdoors, return_indices=True)
    rgba = rgba[tuple(nearest)]
    rgba[..., 3] *= (away < 1.5) * np.where(layers.used[tuple(nearest)], 1, 0.35)
    Image.fromarray((255 * rgba).round().astype(np.uint8)).save(stream := io.BytesIO(), "png", compress_level=1)
    return {"png": f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}", "legend": legend}


def _hole(hole: Any) -> dict[str, Any]:
    names = "rank", "streets", "area_m2", "street_m", "cause", "server", "rsrp_dbm", "sinr_db"
    west, south, east, north = (shape := hole.outline).bounds
    shown = {"outline": outline(shape), "box": (west, east, south, north)}
    return {name: getattr(hole, name) for name in names} | dict(zip(("x_m", "y_m"), hole.centre_m, strict=True)) | shown
