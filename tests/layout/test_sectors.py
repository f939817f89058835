import math
import shutil

import numpy as np
import pytest

from irsplan import load_params
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.places import read_points
from irsplan.layout.obstacles import Obstacles, place_points
from irsplan.layout.sector_table import read_network
from irsplan.model.checks import layout_remarks
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.network import Antenna
from irsplan.params.reference import render_params
from irsplan.params.schema import Params
from irsplan.params.validation import parsed
from layout.towns import block, degrees, lay_out, town_params
from radio.patterns import planet_text

NETWORK = "network.file=sectors.csv"


def sectors_of(root, params):
    return read_network(root, params).sectors


def read(root, text, *settings):
    (root / "sectors.csv").write_text(text)
    return sectors_of(root, town_params(NETWORK, *settings))


def remarks(root, *settings):
    return "\n".join(read_network(root, town_params(NETWORK, *settings)).account.notes)


def test_the_base_station_is_a_network_of_one(tmp_path):
    (sector,) = sectors_of(tmp_path, town_params("radio.tx_power_dbm=43"))
    assert (sector.sector_id, sector.position, sector.height_m, sector.power_dbm) == ("bs", (45, -45), 25, 43)
    read(tmp_path, "id,latitude,longitude,height_m\nbs,{},{},25".format(*degrees(45, -45)))
    town = [block(-42, 28, -28, 42, 12)]
    assert lay_out(town).as_json() == lay_out(town, NETWORK, root=tmp_path).as_json()


def test_cells_are_read_and_empty_ones_come_from_the_parameters(tmp_path):
    (tmp_path / "panel.msi").write_text(planet_text())
    text = (
        "Sector ID;X (m);Y (m);Height;Azimuth;Mechanical tilt;Tx power (dBm);"
        "Antenna;Channel;Gain;VBW;Electrical tilt;PCI\n"
        "A;1,5;2;30;120;2;46;Sector;1,0;17,5;7;4;301\nB;1,5;2;;240;;;panel;2;;;;\nC;9;9;;;;;;2;;;;\n"
    )
    a, b, c = read(tmp_path, text, "base_station={height_m: 18, antenna: {pattern: sector, downtilt_deg: 6}}")
    assert (a.position, a.height_m, a.power_dbm, a.channel, a.pci) == ((1.5, 2), 30, 46, "1", "301")
    assert dict(a.antenna) == dict(
        Antenna(
            pattern="sector",
            azimuth_deg=120,
            downtilt_deg=2,
            peak_gain_dbi=17.5,
            vertical_beamwidth_deg=7,
            electrical_tilt_deg=4,
        )
    )
    assert (b.height_m, b.power_dbm) == (18, 30)
    assert dict(b.antenna) == dict(Antenna(file="panel.msi", azimuth_deg=240, downtilt_deg=6))
    assert (c.antenna.pattern, c.antenna.downtilt_deg) == ("sector", 6)


def test_antennas_powers_and_channels_are_no_part_of_the_layout(tmp_path):
    found = []
    for cells in ("sector,0,30,1", "isotropic,90,46,2"):
        read(tmp_path, f"id,x_m,y_m,antenna,azimuth,power,channel\nA,1,2,{cells}")
        found.append(lay_out([], NETWORK, root=tmp_path).as_json())
    assert found[0] == found[1]
    assert found[0]["sectors"]["position_m"] == [[1, 2, 25]]


@pytest.mark.parametrize(
    ("column", "ours", "other"),
    [
        ("frequency_hz", "3.75e9", "1.8e9"),
        ("Frequency (MHz)", "3410", "2600"),
        ("frequency_ghz", "3.6", "28"),
        ("frequency", "3.5 GHz", "800"),
        ("band", "n78", "B7"),
        ("band", "NR3500", "L1800"),
        ("band", "42", "20"),
        ("arfcn", "636666", "1300"),  # 3550 MHz; 1815 MHz
    ],
)
def test_a_sector_in_another_band_is_left_out_with_a_note(tmp_path, column, ours, other):
    text = f"id,x_m,y_m,{column}\nA,9e3,0,{other}\nA,0,0,{ours}\nB,0,0,n/a\n"
    assert [(one.sector_id, one.position) for one in read(tmp_path, text, "radio.frequency_hz=3.5e9")] == [
        ("A", (0, 0)),
        ("B", (0, 0)),
    ]
    assert "left out, as they are not in the band" in remarks(tmp_path, "radio.frequency_hz=3.5e9")
    with pytest.raises(InputError, match="lists no sector in the band"):
        read(tmp_path, text.removesuffix("B,0,0,n/a\n"), "radio.frequency_hz=6e9")


def test_every_faulty_row_is_reported_with_its_remedy(tmp_path):
    rows = {
        "b,,,,,,": "has no position",
        "c,0,0,0,,,": "height_m must be from",
        "d,0,0,,north,,": "azimuth_deg must be a plain number",
        "e,0,0,,,sectr,": "Did you mean sector",
        "f,0,0,,,gone.msi,": "there is no file 'gone.msi'",
        "g,0,0,,,,midband": "Write it like n78",
        "g,1,1,,,,": "is also that of",
    }
    with pytest.raises(InputError) as caught:
        read(tmp_path, "\n".join(["id,x_m,y_m,height_m,azimuth_deg,antenna,band", *rows]))
    for number, (line, cause) in enumerate(zip(str(caught.value).splitlines(), rows.values(), strict=True), 2):
        assert f"row {number}: " in line
        assert cause in line


def test_a_sector_in_a_building_is_told_its_row_and_the_roof(tmp_path):
    read(tmp_path, "id,x_m,y_m,height_m\nA,0,0,9\nB,5,5,12")
    with pytest.raises(InputError, match="row 3: at 12 m sector 'B' is inside way/1, where the roof is 20 m"):
        lay_out([block(2, 2, 9, 9, 20)], NETWORK, root=tmp_path)


@pytest.mark.parametrize(("x_m", "remedy"), [(99, None), (400, "`area.margin_m: 370`"), (2050, "`area.size_m: 2140`")])
def test_a_sector_beyond_the_buildings_is_told_the_margin_that_mends_it(tmp_path, x_m, remedy):
    read(tmp_path, f"id,x_m,y_m\nnear,0,0\nfar,{x_m},0")
    notes = lay_out([], NETWORK, root=tmp_path).notes
    assert remedy in notes[0] if remedy else not notes


def test_far_corners_turn_to_the_nearest_sector(tmp_path):
    read(tmp_path, "id,x_m,y_m\nsouth,-50,-40\nnorth,-50,90")
    sites = lay_out([], NETWORK, root=tmp_path).sites
    facing = dict(zip(map(tuple, sites.position_m.tolist()), sites.facing_deg, strict=True))
    assert facing[-10, 40] == pytest.approx(360 - math.degrees(math.atan2(40, 50)))
    assert facing[-10, 20] == pytest.approx(180 + math.degrees(math.atan2(40, 60)))
    assert not np.isin(sites.position_m[:, 1], [50, 10]).any()


def test_settings_without_effect_are_named(tmp_path):
    isotropic = town_params(
        "base_station.antenna={pattern: isotropic, azimuth_deg: 90, peak_gain_dbi: 17}", "sites.lamp_height_m=5"
    )
    assert layout_remarks(Inputs(isotropic, tmp_path)) == [
        "Not used, as base_station.antenna.pattern is isotropic: "
        "base_station.antenna.azimuth_deg, base_station.antenna.peak_gain_dbi.",
        "sites.lamp_height_m is not used, as no rule of the sites is lamps.",
    ]
    assert layout_remarks(Inputs(town_params(), tmp_path)) == []
    (tmp_path / "p.pln").write_text(planet_text())
    read(tmp_path, "id,x_m,y_m,azimuth,antenna,gain,owner\nA,0,0,120,isotropic,,x\nB,0,0,0,p.pln,18,x")
    said = "\n".join(layout_remarks(Inputs(town_params(NETWORK), tmp_path)))
    for words in (
        "'owner'",
        "azimuth_deg is not used where the antenna is isotropic: sectors 'A'",
        "is a pattern file: sectors 'B'",
        "base_station is not used",
        "measured at 1,800 MHz",
    ):
        assert words in said


def test_loading_the_parameters_reads_the_patterns_and_skips_the_replaced_base_station(tmp_path):
    (tmp_path / "p.msi").write_text(planet_text())
    read(tmp_path, "id,x_m,y_m,antenna\nA,0,0,p.msi")
    (tmp_path / "params.yaml").write_text(
        render_params(town_params(NETWORK, "base_station.row=28", "radio.frequency_hz=2e9"))
    )
    assert load_params(tmp_path / "params.yaml").base_station.row == 28
    (tmp_path / "p.msi").write_text(planet_text(gain="high"))
    with pytest.raises(ParameterError, match=r"network\.file: .*p\.msi, line 3: GAIN"):
        load_params(tmp_path / "params.yaml")


def test_the_sectors_are_the_same_to_the_letter_whether_defaults_are_typed_or_not(tmp_path):
    read(tmp_path, "id,x_m,y_m,antenna\nA,0,0,sector")
    bare = Params.model_validate({"network": {"file": "sectors.csv"}})
    assert repr(sectors_of(tmp_path, bare)) == repr(sectors_of(tmp_path, parsed(render_params(bare), "")[0]))


def test_each_sector_multiplies_the_choices_that_loading_refuses(tmp_path):
    (tmp_path / "params.yaml").write_text(
        "preset: paper\nnetwork: {file: sectors.csv}\ntarget: {whole_area: true}\nradio: {frequency_hz: 3e9}"
        "\nsurface: {max_tiles: 400}"
    )
    (tmp_path / "sectors.csv").write_text("x_m,y_m\n" + "0,0\n" * 54)
    with pytest.raises(ParameterError, match="4 donors × 400 devices make 24,000,000 choices"):
        load_params(tmp_path / "params.yaml")


def test_the_manuals_example_lays_out(checkout, tmp_path):
    root = shutil.copytree(checkout / "examples/helsinki", tmp_path / "street")
    params = load_params(root / "params.yaml")
    model = Model(Inputs(params, root))
    world, layout = model.world, model.layout
    assert (len(layout.sectors.sector_id), len(np.unique(layout.sectors.position_m, axis=0))) == (4, 2)
    assert len(layout.cells.row) == pytest.approx(160 * 30 / 100, abs=4)
    assert set(layout.sites.mount) == {"wall", "pole"}
    assert layout_remarks(model.inputs) == []
    points = read_points(root / "points.csv", params.area)
    assert not place_points(Obstacles(world), points.position_m, points.height_m, params.grid)[1].any()
