"""Free space, where every path is known in closed form, and a planned workspace in it."""

import numpy as np
import shapely
from irsplan.layout.storage import write_layout
from irsplan.stages import kappa
from irsplan.stages.context.link import link_budget

from irsplan import load_params
from irsplan.files import write_arrays, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Cells, Layout, Sites, site_points
from irsplan.model.checks import with_overrides
from irsplan.params.schema import Params
from irsplan.params.template import render_params
from irsplan.planning.plan import Plan, PlannedSurface
from irsplan.planning.storage import write_plan
from irsplan.project import outputs
from irsplan.radio.devices import Installed, tiled_surface
from irsplan.radio.gain_table import read_gains
from irsplan.radio.panel import Panel
from irsplan.radio.service import service
from irsplan.tracing.paths import joined, table_of_source
from irsplan.verify.channels import Reflector
from irsplan.verify.waves import Ray
from irsplan.world.solids import Solid, write_solids

WAVELENGTH_M = 299_792_458 / 2.8e9
CENTRE_M = np.array([0.0, 0.0, 10.0])
STATION_M = np.array([30.0, 90.0, 25.0])
SITE_ID = "=<b>pole</b>"
CELLS_M = np.array([[-15.0, 45, 1.5], [-5, 45, 1.5], [5, 45, 1.5], [45, 5, 1.5]])


def friis(length_m):
    return WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)


def ray(*corners_m, interactions="", factor=1):
    corners_m = np.array(corners_m, float)
    return Ray(factor * friis(np.linalg.norm(np.diff(corners_m, axis=0), axis=1).sum()), corners_m, interactions)


def reflector(physics, *cells_m, tiles=4, station_m=STATION_M, azimuth_deg=0):
    """A surface at CENTRE_M with a line of sight to the base station and to each cell."""
    panel = Panel(CENTRE_M, azimuth_deg, tiles, 256, WAVELENGTH_M)
    return Reflector(panel, physics, [ray(CENTRE_M, station_m)], [[ray(CENTRE_M, cell_m)] for cell_m in cells_m])


def lines_of_sight(sources_m, receivers_m, factors=None):
    factors = np.ones(len(receivers_m)) if factors is None else np.array(factors)
    seen = np.flatnonzero(factors)
    tables = []
    for source_m in sources_m:
        corners_m = np.stack([np.tile(source_m, (len(seen), 1)), receivers_m[seen]], axis=1)
        gain = factors[seen] * friis(np.linalg.norm(receivers_m[seen] - source_m, axis=1))
        tables.append(table_of_source(source_m, receivers_m, seen, gain, np.full(len(seen), b""), corners_m))
    return joined([tables], sources_m, receivers_m)


def write_workspace(root, *settings, tiles=(3,), sectors=None, weights=(1, 1, 1, 1)):
    """Four cells, of which the base station covers the first; and two sites that face north. Return the parameters."""
    area = "area={latitude: 0, longitude: 0, size_m: 200}", "base_station={row: 1, column: 13}"
    base = *area, "target={rows: [6, 10], columns: [9, 15]}", "verify={fixed_patterns: false, points_per_cell: 16}"
    root.mkdir(exist_ok=True)
    (root / "params.yaml").write_text(
        render_params(with_overrides(Params(preset="paper"), [*base, *settings])), encoding="utf-8"
    )
    params = load_params(root / "params.yaml")

    solids = [Solid("way/1", shapely.box(19.5, -20, 30, -9.9), 30)]  # a corner of it holds the second site's panel
    write_solids(root / outputs.SOLIDS, solids, LocalFrame(0, 0))
    write_json(root / outputs.SCENE_SUMMARY, {"solids": 1, "guessed_height_share": 0, "counts": {}, "warnings": []})
    nowhere = np.zeros(4, bool)
    cells = Cells(
        np.array([6, 6, 6, 10]), np.array([9, 10, 11, 15]), CELLS_M, nowhere, nowhere, weight=np.array(weights, float)
    )
    places_m = np.array([CENTRE_M[:2], [19.3, -10]])
    sites = Sites(np.array([SITE_ID, "wall"]), places_m, np.full((2, 1), 10.0), np.zeros(2), np.zeros((2, 1), bool))
    layout = Layout(STATION_M, cells, cells, sites, **({"sectors": sectors} if sectors else {}))
    stations_m = layout.sectors.position_m
    write_layout(root / outputs.LAYOUT, layout)
    lines_of_sight(stations_m, CELLS_M, [1, 0.01, 0, 0]).save(root / outputs.BS_CELL_PATHS)
    lines_of_sight(stations_m, site_points(sites)).save(root / outputs.BS_SITE_PATHS)
    lines_of_sight(site_points(sites), CELLS_M).save(root / outputs.SITE_CELL_PATHS)
    write_arrays(root / outputs.AREA_GAINS, {"beta": np.zeros(4), "sector_gain": np.zeros((len(stations_m), 4))})
    kappa.run(root, params)
    if tiles is not None:
        write_tiles(root, params, tiles)
    return params


def write_tiles(root, params, tiles, seconds=0.1):
    """Write the plan that puts so many tiles on each site."""
    state = {"height_index": 0, "orientation_index": 0, "height_m": 10, "azimuth_deg": 0}
    surfaces = [
        PlannedSurface(site=site, site_id=[SITE_ID, "wall"][site], tiles=count, **state)
        for site, count in enumerate(tiles)
    ]
    link = link_budget(params, root)
    devices = [
        Installed(site, 0, 0, tiled_surface(n, link.elements_per_tile, link.loss_db)) for site, n in enumerate(tiles)
    ]
    covered = int(service(read_gains(root / outputs.GAINS), link, devices).covered.sum())
    plan = Plan(
        **dict.fromkeys(("lower_bound", "gap", "coverage_bound", "budget")),
        method="refine",
        status="feasible" if covered == 4 else "not_found",
        scope="full",
        cost=5 * len(tiles) + sum(tiles),
        coverage=covered / 4,
        coverage_before=0.25,
        cells=4,
        covered_cells=covered,
        required_cells=4,
        threshold_dbm=link.threshold_dbm,
        seconds=seconds,
        surfaces=surfaces,
    )
    write_plan(root / outputs.PLAN, plan)
