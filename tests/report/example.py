"""A plan of two surfaces for six cells, with powers chosen so that every figure can be worked out by hand.

| column (row 2) | base station | surface 1 | surface 2 | in all | needs    |
|----------------|--------------|-----------|-----------|--------|----------|
| 2              | −60          |           |           | −60    |          |
| 3              |              | −65       |           | −65    | 1        |
| 4              |              | −70       | −70       | −66.99 | 1 and 2  |
| 5              | −80          | −60       | −63       | −58.21 | just one |
| 6, a courtyard |              |           |           | none   |          |
| 7, a roof      | −75          |           |           | −75    |          |
"""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import shapely

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Cells, Layout, Sectors, Sites, site_points
from irsplan.model.checks import with_overrides
from irsplan.model.findings import Findings
from irsplan.model.inputs import Inputs
from irsplan.params.schema import PAPER
from irsplan.planning.plan import Plan
from irsplan.radio.devices import Device, tiled_surface
from irsplan.radio.gains import GainTable
from irsplan.tracing.paths import joined, table_of_source
from irsplan.world.model import Solid, World

HOSTILE = """=1+1 </script><img src=x onerror="document.title='run'"> $\\frac{$ {{7*7}} [bold] 東京"""
NONE = -np.inf
DIRECT_DBM = [-60, NONE, NONE, -80, NONE, -75]
REFLECTED_DBM = [[NONE, -65, -70, -60, NONE, NONE], [NONE, NONE, -70, -63, NONE, NONE]]
TILES = [25, 2]
SITES_M = np.array([[-40.0, 20.0], [10.0, 10.0]])
STATION_M = np.array([15.0, -35, 25])
SETTINGS = (
    "area={latitude: 0, longitude: 0, size_m: 100}",
    "base_station={row: 9, column: 5}",
    "target={rows: [2, 2], columns: [2, 7]}",
    "plan.coverage=0.6",
)
PLAN = {
    "method": "exact",
    "status": "optimal",
    "scope": "full",
    "cost": 37,
    "lower_bound": 37,
    "gap": 0,
    "coverage": 4 / 6,
    "coverage_before": 1 / 6,
    "coverage_bound": None,
    "cells": 6,
    "covered_cells": 4,
    "required_cells": 4,
    "budget": None,
    "threshold_dbm": -68,
    "seconds": 0.1,
    "surfaces": [
        {"site": 0, "tiles": 25, "cost": 30, "site_id": HOSTILE, "height_m": 10, "azimuth_deg": 135},
        {"site": 1, "tiles": 2, "cost": 7, "site_id": "pole", "height_m": 15, "azimuth_deg": 270},
    ],
    "costly_cells": {"cells": [{"cell": 2}], "cost_without": 6, "coverage_without": 0.5, "message": "A cell is dear."},
    "uncovered": [
        {"cell": 4, "shortfall_db": None, "least_shortfall_db": None, "reason": "no path arrives"},
        {"cell": 5, "shortfall_db": 7, "least_shortfall_db": 7, "reason": "too weak"},
    ],
}


def cells_at(rows, columns):
    rows, columns = np.asarray(rows), np.asarray(columns)
    position_m = np.column_stack([10.0 * columns - 55, 55 - 10.0 * rows, np.full(len(rows), 1.5)])
    return Cells.at(
        rows, columns, position_m, in_courtyard=(rows == 2) & (columns == 6), on_roof=(rows == 2) & (columns == 7)
    )


def gain(power_dbm):
    return 10 ** ((np.array(power_dbm) - 30) / 10)


def feeds(sites_m):
    """Surface 1 sees the base station. So does surface 2, but from behind; in front it hears an echo off way/1."""
    corners_m = [
        [STATION_M, sites_m[0], sites_m[0]],
        [STATION_M, sites_m[1], sites_m[1]],
        [STATION_M, [0, 10, 15], sites_m[1]],
    ]
    field = np.sqrt(gain([-50, -58, -60])).astype(complex)
    table = table_of_source(
        STATION_M, sites_m, np.array([0, 1, 1]), field, np.array([b"", b"", b"R"]), np.array(corners_m)
    )
    return joined([[table]], STATION_M[None], sites_m)


def make_plan(**changes):
    content = PLAN | changes
    products = [tiled_surface(surface["tiles"] or 1, tile_cost=1) for surface in content["surfaces"]]
    bill = [{"device": asdict(each), "count": 1, "devices_cost": each.price, "mounts_cost": 5} for each in products]
    state = {"height_index": 0, "orientation_index": 0}
    surfaces = [{**state, "device": each.name, **own} for each, own in zip(products, content["surfaces"], strict=True)]
    return Plan.model_validate({"bill": bill} | content | {"surfaces": surfaces})


def example(*settings, warnings=(), root=Path(), **plan_changes):
    """Return the findings."""
    params = with_overrides(PAPER, [*SETTINGS, "plan.methods=[exact, max-tile]", *settings])
    named = {"area": {"name": HOSTILE}, "report": {"credit": HOSTILE}}
    params = params.model_copy(update={key: getattr(params, key).model_copy(update=named[key]) for key in named})
    solids = [
        Solid("way/1", shapely.box(-40, -10, 0, 20).difference(shapely.box(-30, 0, -10, 10)), 21, name=HOSTILE),
        Solid("way/2", shapely.box(20, -30, 40, -10), 9, height_source="default"),
    ]
    frame, counts = LocalFrame(params.area.latitude, params.area.longitude), {"self-crossing rings, repaired": 3}
    world = World(solids, frame, guessed_height_share=400 / 1400, counts=counts, warnings=list(warnings))

    ids, on_wall, heights_m = np.array([HOSTILE, "pole"]), np.array([[True], [False]]), np.array([[10.0], [15.0]])
    mounts, rules = np.array(["wall", "mast"]), np.full(2, "far-corner")
    sites = Sites(ids, SITES_M, heights_m, np.array([135.0, 270.0]), on_wall, np.zeros(2), mounts, rules)
    area = cells_at(*np.divmod(np.arange(30), 10) + np.ones((2, 1), int))
    station = Sectors(np.array(["bs"]), STATION_M[None], STATION_M[2:])
    layout = Layout(station, cells_at([2] * 6, range(2, 8)), area, sites, ("A site was moved.",))

    kappa = gain(REFLECTED_DBM) / (256 * np.array(TILES)[:, None]) ** 2
    known = {"site_height_m": heights_m, "site_azimuth_deg": sites.facing_deg[:, None], "site_on_wall": on_wall}
    gains = GainTable(gain(DIRECT_DBM), kappa[:, None, None], site_id=ids, site_position_m=SITES_M, **known).split()
    plan, inputs = make_plan(**plan_changes), Inputs(params, root)
    return Findings(
        params=params,
        world=world,
        layout=layout,
        sectors=inputs.sectors,
        gains=gains,
        area_gains=gain([[-50] * 30]),
        link=inputs.link,
        plan=plan,
        method_plans=[plan, make_plan(method="max-tile", scope="restricted")][: len(params.plan.methods)],
        feeds=feeds(site_points(sites)),
    )


# The same cells in a network. Powers are in dBm, and the noise is −87.08 dBm.
#
# | column | weight | sector A | sector B | surface 1, from B | small cell 2 | server | SINR      |
# |--------|--------|----------|----------|-------------------|--------------|--------|-----------|
# | 2      | 5      | −50      | −60      |                   |              | A      | 9.99      |
# | 3      | 1      | −70      |          | −60               |              | B      | 9.92      |
# | 4      | 1      |          |          |                   | −55          | cell   | 32.08     |
# | 5      | 1      | −55      |          |                   | −56          | A      | 1.00, low |
# | 6, 7   | 1      |          |          |                   |              | none   |           |
PANEL = Device(HOSTILE, "surface", 900, 1000, 4, width_m=4, height_m=1)
SMALL_CELL = Device("Pico", "small-cell", 2500, power_dbm=30)
SECTORS = "id,x_m,y_m,height_m,antenna,azimuth_deg\nA,15,-35,25,sector,350\n<b>B,2000,0,40,isotropic,\n"


def networked_example(root, *settings):
    """Return the findings for a weighted target with an RSRP and an SINR goal."""
    (root / "sectors.csv").write_text(SECTORS)
    surfaces = [
        PLAN["surfaces"][0] | {"tiles": 4, "device": HOSTILE, "donor": "<b>B", "price": 900, "cost": 1000},
        PLAN["surfaces"][1] | {"tiles": 0, "device": "Pico", "kind": "small-cell", "price": 2500, "cost": 2550},
    ]
    findings = example(
        *("network.file=sectors.csv", "plan={min_rsrp_dbm: -100, min_sinr_db: 3}", *settings),
        root=root,
        **{"cost": 3550, "lower_bound": 3550, "currency": "EUR", "surfaces": surfaces, "costly_cells": None},
        **{"weighted": True, "coverage": 0.7, "coverage_before": 0.6, "covered_cells": 3, "required_cells": 0},
        uncovered=[
            {"cell": cell, "shortfall_db": None, "least_shortfall_db": 0, "reason": "left"} for cell in (3, 4, 5)
        ],
        bill=[
            {"device": asdict(d), "count": 1, "devices_cost": d.price, "mounts_cost": 0} for d in (PANEL, SMALL_CELL)
        ],
        alternatives=[
            {
                "kind": "surface",
                "status": "unreachable",
                "cost": 1000,
                "lower_bound": None,
                "coverage": 0.6,
                "devices": 1,
            },
            {
                "kind": "small-cell",
                "status": "optimal",
                "cost": 5100,
                "lower_bound": 5100,
                "coverage": 0.7,
                "devices": 2,
            },
        ],
    )
    layout, ids = findings.layout, np.array(["A", "<b>B"])
    sectors = Sectors(ids, np.array([STATION_M, [2000, 0, 40]]), np.array([25.0, 40]))
    sites = replace(layout.sites, mount=np.array(["wall", "pole"]))
    direct = gain([[-50, -70, NONE, -55, NONE, NONE], [-60, *[NONE] * 5]])
    feed = np.array([1e-9, 1e-7])[:, None, None, None] * np.ones((2, 2, 1, 1))
    gains = GainTable(
        direct.max(axis=0),
        gain([[NONE, -60, *[NONE] * 4], [NONE] * 6])[:, None, None] / 1000**2,
        cell_weight=np.array([5.0, 1, 1, 1, 1, 1]),
        sector_id=ids,
        site_id=sites.site_id,
        sector_gain=direct,
        feed_mean=feed,
        onward_sum=gain([[NONE] * 6, [NONE, NONE, -55, -56, NONE, NONE]])[:, None],
    )
    layout, area = replace(layout, sectors=sectors, sites=sites), gain([[-50] * 30, [-60] * 20 + [-45] * 10])
    return replace(findings, layout=layout, gains=gains.split(), area_gains=area, feeds=None)
