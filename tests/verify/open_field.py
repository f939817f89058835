"""Free space, where every path is known in closed form, and a plan in it."""

from pathlib import Path

import numpy as np
import shapely

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Cells, Layout, Sectors, Sites, site_points
from irsplan.model.checks import with_overrides
from irsplan.model.findings import Findings
from irsplan.model.inputs import Inputs
from irsplan.params.schema import PAPER
from irsplan.planning.solve import evaluate
from irsplan.radio.devices import Panel
from irsplan.radio.kinds import KINDS
from irsplan.radio.laws import Legs
from irsplan.radio.links import Links, Medium, RadioModel
from irsplan.radio.street import Street
from irsplan.tracing.paths import joined, table_of_source
from irsplan.verify.check import Check
from irsplan.verify.waves import Ray, Reflector, steered_amplitudes
from irsplan.world.model import Solid, World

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


def channels(surface, *points_m, cell=0):
    return np.vstack([*surface.cascade(cell)(np.array(points_m, float))])


def ideal_amplitude(fields):
    return next(steered_amplitudes(fields, None))


def lines_of_sight(sources_m, receivers_m, factors=None):
    factors = np.ones(len(receivers_m)) if factors is None else np.array(factors)
    seen = np.flatnonzero(factors)
    tables = []
    for source_m in sources_m:
        corners_m = np.stack([np.tile(source_m, (len(seen), 1)), receivers_m[seen]], axis=1)
        gain = factors[seen] * friis(np.linalg.norm(receivers_m[seen] - source_m, axis=1))
        tables.append(table_of_source(source_m, receivers_m, seen, gain, np.full(len(seen), b""), corners_m))
    return joined([tables], sources_m, receivers_m)


def planned(*settings, tiles=(3,), devices=None, root=Path(), sectors=None, weights=(1, 1, 1, 1), cells_m=CELLS_M):
    """Return findings and legs: four cells, of which the sectors cover the first, and two sites that face north."""
    area = "area={latitude: 0, longitude: 0, size_m: 200}", "base_station={row: 1, column: 13}"
    base = *area, "target={rows: [6, 10], columns: [9, 15]}", "verify={fixed_patterns: false, points_per_cell: 16}"
    params = with_overrides(PAPER, [*base, *settings])
    inputs = Inputs(params, root)
    world = World([Solid("way/1", shapely.box(19.5, -20, 30, -9.9), 30)], LocalFrame(0, 0))  # it holds the second panel
    cells = Cells.at(np.array([6, 6, 6, 10]), np.array([9, 10, 11, 15]), cells_m, weight=np.array(weights, float))
    sites = Sites(
        *(np.array([SITE_ID, "wall"]), np.array([CENTRE_M[:2], [19.3, -10]]), np.full((2, 1), 10.0), np.zeros(2)),
        *(np.zeros((2, 1), bool), np.zeros(2), np.array(["mast"] * 2), np.array(["far-corner"] * 2)),
    )
    sectors = sectors or Sectors(np.array(["bs"]), STATION_M[None], np.array([25.0]))
    layout, points_m = Layout(sectors, cells, cells, sites), site_points(sites)
    links = Links(
        lines_of_sight(sectors.position_m, cells_m, [1, 0.01, 0, 0]),
        lines_of_sight(sectors.position_m, points_m),
        lines_of_sight(points_m, cells_m),
    )
    radio = RadioModel(Medium(Street(params.propagation, 2.8e9), prune_db=6), inputs.antennas())
    legs = Legs(layout, links, radio, np.zeros((2, 1)))
    further = {name: values for kind in inputs.kinds for name, values in KINDS[kind].legs(legs).items()}
    gains = legs.gains(inputs.link.law, world.frame, **further)
    devices = devices or {site: {"tiles": count} for site, count in zip([SITE_ID, "wall"], tiles, strict=False)}
    plan = evaluate(inputs.scenario(gains), [{"site_id": site, **device} for site, device in devices.items()])
    return Findings(params, world, layout, inputs.sectors, gains, gains.direct, inputs.link, plan), legs


def checked(*settings, **options):
    return Check(*planned(*settings, **options)).result()
