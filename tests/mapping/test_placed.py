"""Devices and sectors that a user places: each gives what the same thing gives when it is described in another way."""

import numpy as np
import pytest

from irsplan.layout.model import Cells
from irsplan.radio.devices import Device, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import _lack_mw, kind_of
from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.radio.service import places_of, service
from mapping.grid_town import write_town

STREETS = np.array([(x, y) for x in (-135, -125, -15, -5, 5, 15, 125, 135) for y in range(-135, 140, 15)], float)
SMALL = ["target={rows: [2, 3], columns: [14, 16]}", "uncertainty.cities=0"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("grid"), [("south", 0, -140, 0)])


def with_table(model, key, *rows, settings=()):
    name = f"{abs(hash(rows))}.csv"
    (model.inputs.folder / name).write_text("\n".join(rows))
    return model.edited([f"{key}={name}", *settings])


def served(model, points, devices=()):
    return model.predict(np.array(points, float), np.full(len(points), np.nan), devices).service


def cells_at(*points):
    return Cells.at(*np.ones((2, len(points)), int), np.array([(*point, 1.5) for point in points], float))


@pytest.fixture(scope="module")
def driven(town):
    """The sector reads 12 dB low, and 15 dB lower still around (0, 60)."""
    shadow_db = 15 * np.exp(-((STREETS - [0, 60]) ** 2).sum(axis=1) / 2 / 25**2)
    levels = zip(STREETS, served(town, STREETS).power_dbm - 12 - shadow_db, strict=True)
    return with_table(town, "measurements.file", "x_m,y_m,power_dbm", *(f"{x},{y},{dbm}" for (x, y), dbm in levels))


def test_a_copy_of_a_calibrated_sector_in_its_place_changes_nothing(driven):
    twin = with_table(driven, "network.changes", "id,like,x_m,y_m,removed", "south,,,,yes", "twin,south,0,-140,")
    assert driven.calibration.corrections and driven.calibration.offset_db("south") < -10
    assert served(twin, STREETS[::9]).power_dbm == pytest.approx(served(driven, STREETS[::9]).power_dbm)


def test_a_moved_sector_keeps_its_offset_and_leaves_its_shadows_behind(driven):
    moved = with_table(driven, "network.changes", "id,x_m,y_m,azimuth_deg", "south,0,140,180")
    terms = [f"propagation.{key}={value}" for key, value in driven.calibration.propagation]
    plain = served(moved.edited(["measurements.file=null", *terms]), [(5, 60), (5, -80)]).power_dbm
    assert served(moved, [(5, 60), (5, -80)]).power_dbm == pytest.approx(plain + driven.calibration.offset_db("south"))


def test_readings_at_the_floor_do_not_raise_a_sector_that_has_few_others(tmp_path):
    model = write_town(tmp_path, [("south", 0, -140, 0), ("west", -140, 0, 270)])
    levels = model.predict(STREETS, np.full(len(STREETS), np.nan)).server_powers_dbm()
    floor = np.sort(levels["west"])[-12]
    rows = [f"{x},{y},{id},{max(dbm, floor)}" for id in levels for (x, y), dbm in zip(STREETS, levels[id], strict=True)]
    asked = [f"measurements.floor_dbm={floor + 1e-3}"]
    fitted = with_table(model, "measurements.file", "x_m,y_m,sector,power_dbm", *rows, settings=asked).calibration
    assert fitted.offset_db("west") == pytest.approx(0, abs=0.5)


def test_a_macro_site_gives_what_its_three_sectors_give_once_they_are_listed(town):
    header = "id,x_m,y_m,height_m,azimuth_deg,electrical_tilt_deg,power_dbm,gain_dbi,vertical_beamwidth_deg"
    listed = with_table(town, "network.file", header, *(f"{a},3,3,15,{a},6,30,17,10" for a in (20, 140, 260)))
    bare = with_table(town, "network.file", "id,x_m,y_m,height_m,power_dbm", "faint,-140,-140,22,-90")
    macro = PlacedDevice(Device("m", "macro", power_dbm=30, antenna_gain_dbi=17), 3, 3, 15, 20)
    built, planned = served(listed, STREETS[::3]), served(bare, STREETS[::3], [macro])
    for name in ("power_dbm", "sinr_db"):
        assert np.percentile(np.abs(getattr(built, name) - getattr(planned, name)), 90) < 0.5


def test_a_weak_mast_with_many_carriers_does_not_turn_a_repeater_from_its_donor(town):
    rows = [f"weak{channel},-60,0,10,90,10,{channel}" for channel in range(3)] + ["macro,140,0,22,270,46,0"]
    model = with_table(town, "network.file", "id,x_m,y_m,height_m,azimuth_deg,power_dbm,channel", *rows)
    repeater = Device("r", "repeater", gain_db=60, power_dbm=30, antenna_gain_dbi=10)
    scenario, (each,) = model.traced([PlacedDevice(repeater, 3, 0, 9, 0, "macro")], cells=cells_at((3, 100)))
    facts = kind_of(repeater).donor_facts(scenario.gains, scenario.link, repeater, places_of(each))
    assert facts["donor_azimuth_deg"] == pytest.approx(90, abs=1)


def test_an_active_surfaces_noise_goes_the_same_way_whatever_its_beams(town):
    noise_mw, lobe = [], ((0.0, -0.1, 0.1, 0.1, 1.0),)
    for beams in (4, 1):
        panel = Device("a", "active-surface", elements=1024, gain_db=50, power_dbm=30, noise_figure_db=7, beams=beams)
        placed = PlacedDevice(panel, 135, 4, 6, 260, None, None, lobe)
        scenario, installed = town.traced([placed], cells=cells_at((131, -8), (100, 0)))
        noise_mw.append(service(scenario.gains, scenario.link, installed).noise_mw / scenario.link.noise_mw)
    assert noise_mw[0] == pytest.approx(noise_mw[1]) and noise_mw[0].max() > 2


def test_beams_are_aimed_at_a_square_whose_server_fails_though_another_channel_would_do():
    gains = Gains.direct_only(10 ** (np.array([[-80.0], [-81], [-85]]) / 10), sector_id=np.array(list("abc")))
    link = LinkBudget(sectors=tuple(map(Transmitter, "abc", [30] * 3, "112")), min_sinr_db=3)
    assert not service(gains, link).covered.any() and np.isfinite(_lack_mw(gains, link, static=True)[0]).all()


def test_a_prediction_does_not_depend_on_the_other_points_even_in_a_town(town):
    large = town.edited(["area.size_m=1600", "grid.cell_m=50", "surface.beams=null"])
    panel = [PlacedDevice(Device("panel", "surface", elements=65_536), 135, 4, 12, 215)]
    alone, among = (
        served(large, [(125, -290), *more], panel).device_mw[0, 0] for more in ([], [(131, -150), (131, -50)])
    )
    assert large.route.search.town and alone == pytest.approx(among, rel=0.01) and alone > 0


def test_a_traced_plan_still_knows_its_kept_devices(town):
    rows = "site_id,x_m,y_m,height_m,azimuth_deg,tiles", "new-2,3,140,8,180,20", ",135,4,8,260,1"
    model = with_table(town, "plan.keep", *rows, settings=[*SMALL, "plan.budget=10"])
    kept = [dict(zip(rows[0].split(",")[1:], row.split(",")[1:], strict=True)) for row in rows[1:]]
    plan = model.evaluate([*kept, {"x_m": -10, "y_m": 140, "height_m": 6, "azimuth_deg": 181, "tiles": 2}])
    assert (plan.status, plan.cost, plan.new_cost) == ("feasible", 25 + 6 + 7, 7)
    assert model.layout.sites.site_id[:2].tolist() == ["new-2", "new-3"]


def test_a_listed_mast_costs_the_same_at_any_height_and_its_own_rent_counts(town):
    asked = [*SMALL, "sites.rule=file", "mounts={mast: {cost: 1000, yearly_cost: 1}, pole: {cost: 1}}", "plan.years=5"]
    model = with_table(
        town, "sites.file", "id,x_m,y_m,height_m,mount,yearly_cost", "w,10,140,12,mast,30", settings=asked
    )
    for height_m in (12, 13):
        plan = model.evaluate([{"site_id": "w", "height_m": height_m, "azimuth_deg": 180, "tiles": 2}])
        assert plan.cost == 1000 + 2 + 5 * 30


def test_a_products_channel_means_what_it_does_in_the_table_of_sectors(town):
    rows = "id,x_m,y_m,channel,frequency_mhz", "a,-140,0,1,3500", "b,0,-140,2,3520"
    model = with_table(town, "network.file", *rows, settings=["plan.site_cost=1"])
    model = with_table(model, "catalogue.file", "name,kind,price,power_dbm,channel", "p,small-cell,1,20,2")
    assert {model.inputs.devices[0].channel} == {sector.channel for sector in model.inputs.sectors}
