"""Reading drive tests."""

from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import InputError, ParameterError
from irsplan.layout.sectors import Sector
from irsplan.params.network import Antenna
from irsplan.params.plan import Radio
from irsplan.params.propagation import Measurements
from irsplan.params.world import Area
from irsplan.radio.calibration.readings import averaged, read_drive_test

STATION = [Sector("bs", (0, 0), 25, Antenna(), 30)]
NETWORK = [
    Sector(name, (x, 0), 25, Antenna(), power, pci=pci, place="sectors.csv")
    for name, x, power, pci in (("North", -200, 40, "7"), ("South", -200, 30, "8"), ("Far", 200, 30, "7"))
]


@pytest.fixture
def read(tmp_path):
    def read(text, sectors=STATION, **settings):
        (tmp_path / "drive.csv").write_text(text)
        radio = Radio(frequency_hz=3.5e9, rx_gain_dbi=2, bandwidth_hz=33.35e6)  # 1,000 subcarriers
        return read_drive_test(tmp_path / "drive.csv", Measurements(**settings), Area(), sectors, radio, 1.5)

    return read


def test_each_kind_of_value_becomes_a_gain(read):
    readings, _ = read("x_m;y_m;RSRP (dBm);power;Path loss;height\n1;1;-98;;;\n2;2;;-68;;4,5\n3;3;;;100;\n")
    assert readings.gain_db == pytest.approx([-100, -100, -100])
    assert readings.height_m.tolist() == [1.5, 4.5, 1.5]


def test_rows_left_out_are_counted_by_reason(read):
    rows = ["1,1,North,-90,n78"] * 3 + [",,North,-90,", "1,2,North,,", "1,3,North,2147483647,", "1,4,North,weak,"]
    rows += ["1,5,North,-90,B20", "1,6,West,-90,", "900,1,North,-90,", "1,7,North,-140,", "1,8,South,-91,"]
    readings, account = read("\n".join(["x_m,y_m,sector,rsrp,band", *rows]), NETWORK)
    assert account.left_out == {
        "no position": 1,
        "no reading": 1,
        "impossible value": 2,
        "another band": 1,
        "unknown sector": 1,
        "repeated": 2,
        "outside the area": 1,
        "at the floor": 1,
    }
    assert account.rows - sum(account.left_out.values()) == (~readings.at_floor).sum() == 2
    assert "'West'" in " ".join(account.remarks)


def test_sectors_are_matched_by_id_or_by_the_nearest_pci(read):
    readings, _ = read("x_m,y_m,PCI,power\n-90,0,7,-70\n90,0,7.0,-70\n0,0,008,-70\n0,9,north,-70\n", NETWORK)
    assert readings.sector.tolist() == [0, 2, 1, 0]
    assert readings.gain_db.tolist() == [-112, -102, -102, -112]
    assert read("x_m,y_m,PCI,power\n1,1,301,-70\n")[0].sector.tolist() == [0]


@pytest.mark.parametrize(("floor_dbm", "count"), [(None, 12), (-119, 13), (-130, 0)])
def test_a_floor_is_detected_or_given(read, floor_dbm, count):
    rows = [f"{index},0,{max(-100 - index, -120)}" for index in range(32)]
    assert read("\n".join(["x_m,y_m,rsrp", *rows]), floor_dbm=floor_dbm)[0].at_floor.sum() == count


def test_squares_are_averaged_in_decibels_for_each_device(read):
    rows = ["1,1,a,-80", "3,1,a,-100", "5,1,a,-140", "7,5,b,-70", "11,1,a,-140", "-1,1,a,-60"]
    readings = read("\n".join(["x_m,y_m,device,rsrp", *rows]))[0]
    points = averaged(readings, 10)
    assert points.gain_db + 2 == pytest.approx([-60, -90, -140, -70])
    assert points.position_m.tolist() == [[-1, 1], [4, 2], [11, 1], [4, 2]]
    assert (points.rows.tolist(), np.flatnonzero(points.at_floor).tolist()) == ([1, 2, 1, 1], [2])
    assert len(averaged(readings, 0)) == 6


@pytest.mark.parametrize(
    ("text", "sectors", "said"),
    [
        ("x_m,y_m,level\n1,1,-90\n", STATION, "rsrp_dbm, power_dbm or path_loss_db"),
        ("x_m,y_m,rsrp\n1,1,-90\n", NETWORK, "Add a column `sector`"),
        ("x_m,y_m,pci,rsrp\n1,1,1,-90\n1,1,2,-90\n", STATION, "network.file"),
        ("x_m,y_m,pci,rsrp\n1,1,1,-90\n", NETWORK, "No sector has the id or PCI '1'"),
        ("x_m,y_m,path_loss_db\n1,1,-90\n", STATION, "row 2: path_loss_db must be from 10"),
        ("lat,lon,rsrp\n2.5,103.7,-90\n", STATION, "outside the area: 1"),
    ],
)
def test_a_useless_file_is_refused_with_the_cause(read, text, sectors, said):
    with pytest.raises(InputError, match=said):
        read(text, sectors)


def test_a_reading_belongs_to_a_sector_by_carrier_and_pci_together(read):
    sectors = [
        replace(NETWORK[0], sector_id=str(mhz), frequency_hz=mhz * 1e6, bandwidth_hz=40e6) for mhz in (3450, 3510)
    ]
    rows = ["1,1,7,630000,-90", "1,1,7,634000,-91", "1,1,7,634600,-92", "1,1,7,650000,-93", "1,1,7,2850,-94"]
    readings, account = read("\n".join(["x_m,y_m,pci,arfcn,rsrp", *rows]), sectors)  # 3450, 3510, 3519, 3750, 2630 MHz
    assert readings.sector.tolist() == [0, 1, 1]
    assert account.left_out == {"another band": 1, "another carrier": 1}


def test_a_sector_without_a_known_carrier_keeps_to_one(read):
    rows = ["1,1,8,634000,-90", "1,2,8,650000,-91", "1,3,8,650000,-92"]
    assert read("\n".join(["x_m,y_m,pci,narfcn,ssRsrp", *rows]), NETWORK)[0].position_m.tolist() == [[1, 1]]


def test_rows_of_other_bands_technologies_and_operators_are_counted(read):
    rows = [
        "1,1,8,A,5G,?,636666,-90",
        "1,2,8,A,5G,,,-90",
        "1,3,8,A,4G,L7,2850,-90",
        "1,4,8,A,3G,,,-90",
        "1,5,8,B,5G,,,-90",
    ]
    readings, account = read("\n".join(["x_m,y_m,pci,Operatorname,NetworkTech,BAND,ARFCN,rsrp", *rows]), NETWORK)
    assert len(readings) == 2
    assert account.left_out == {"another technology": 1, "another band": 1, "another operator": 1}


def test_a_cells_number_within_its_mast_is_no_pci(read):
    assert read("x_m,y_m,Node,CellID,PCI,RSRP\n1,1,640,7,8,-90", NETWORK)[0].sector.tolist() == [1]
    assert read("x_m,y_m,CellID,RSRP\n1,1,8,-90", NETWORK)[0].sector.tolist() == [1]


@pytest.mark.parametrize("cells", ["-70,-98", ",-98", "-98,"])
def test_of_a_loggers_two_rsrp_columns_the_networks_counts(read, cells):
    assert read(f"x_m,y_m,rsrp,ss_rsrp\n1,1,{cells}")[0].gain_db.tolist() == [-100]


def test_a_gps_altitude_is_not_the_phones_height(read):
    readings, account = read("x_m,y_m,Height,rsrp\n1,1,521,-90\n1,2,1522,-90")
    assert readings.height_m.tolist() == [1.5, 1.5]
    assert "'Height' in drive.csv seems to be an altitude" in " ".join(account.remarks)
    assert "no column, so 1.5 ('Height' is an altitude)" in account.text()
    with pytest.raises(InputError, match=r"'height_m' in drive\.csv seems to be an altitude"):
        read("x_m,y_m,height_m,rsrp\n1,1,521,-90")


def test_the_reference_device_must_be_there(read):
    with pytest.raises(ParameterError, match="only 'Pixel'"):
        read("x_m,y_m,device,rsrp\n1,1,Pixel,-90\n", reference_device="scanner")


def test_spellings_of_a_name_are_one_device(read):
    rows = ["1,1,Pixel 7,-90", "2,1,PIXEL\u00a07,-90", "3,1,Galaxy,-90"]
    readings, account = read("\n".join(["x_m,y_m,device,rsrp", *rows]), reference_device="pixel 7")
    assert [account.devices[each] for each in readings.device] == ["pixel 7", "pixel 7", "Galaxy"]


def test_a_loggers_psc_and_its_altitude_in_brackets(read):
    readings, _ = read("x_m,y_m,CellID,PSC,Height[m],rsrp\n-1,1,7,8,48,-90\n", NETWORK)
    assert (readings.sector.tolist(), readings.height_m.tolist()) == ([1], [1.5])


def test_an_operator_that_is_only_a_guess_is_named(read):
    _, account = read("x_m,y_m,pci,plmn,rsrp\n1,1,8,26201,-90\n1,2,8,26202,-90\n1,3,8,26202,-90\n", NETWORK)
    assert "'26202' is taken to be yours" in " ".join(account.remarks)
