"""Operators' own tables of sectors, and changes to them."""

import pytest

from irsplan.errors import InputError
from irsplan.layout.sector_table import read_changes, read_network, with_table_radio
from irsplan.model.tables import account_of
from irsplan.store import digest
from layout.towns import town_params
from radio.patterns import planet_text


def table(root, headings, rows, *settings):
    lines = [f"id,x_m,y_m,{headings}", *(f"{name},0,0,{row}" for name, row in zip("ABCDE", rows, strict=False))]
    (root / "sectors.csv").write_text("\n".join(lines))
    return town_params("network.file=sectors.csv", *settings)


def read(root, *given):
    return read_network(root, with_table_radio(root, table(root, *given)))


def test_an_azimuth_a_gain_or_an_eirp_is_not_ignored(tmp_path):
    (tmp_path / "PANEL_04T.MSI").write_text(planet_text("18 dBi"))
    rows = [",120,17,,60", ",,11,40,", "omni,90,9,40,", ",120,,43,60", "PANEL_04T,0,,,60"]
    sectors = read(tmp_path, "antenna,azimuth,gain,power,eirp_dbm", rows, "radio.frequency_hz=1.8e9").sectors
    assert [one.antenna.pattern for one in sectors] == ["sector", "omni", "omni", "sector", "file"]
    assert [one.antenna.peak_gain_dbi for one in sectors[:4]] == [17, 11, 9, 17]
    assert [one.power_dbm for one in sectors] == [43, 40, 40, 43, 42]


@pytest.mark.parametrize(
    ("headings", "rows", "groups"),
    [
        ("frequency_mhz", ["3450", "3650", "3700"], [0, 1, 1]),
        ("Frequency (GHz),Bandwidth", ["3.65,40", "3.69,40", "3.7,100 MHz"], [0, 0, 0]),
        ("frequency,bw", ["3650,40", "3690,40"], [0, 1]),
        ("arfcn,frequency_mhz", ["636666,", ",3550", "650000,"], [0, 0, 2]),
        ("channel,frequency_mhz", ["a,3450", "b,3460", "b,", "a,3750", "c,"], [0, 0, 0, 3, 4]),
        ("channel", ["636666", "636700", "650000"], [0, 0, 2]),
        (
            "earfcn,bandwidth",
            ["1300,20", "1444,10", "1300,100"],
            [0, 1, 0],
        ),  # 14.4 MHz apart, as aggregated carriers are
        ("arfcn", ['"636,666"', "636.700", "650 000"], [0, 0, 2]),
        ("band", ["n77", "n78"], [0, 0]),
    ],
)
def test_sectors_share_a_channel_exactly_when_their_spectra_overlap(tmp_path, headings, rows, groups):
    channels = [one.channel for one in read(tmp_path, headings, rows).sectors]
    assert [channels.index(channel) for channel in channels] == groups


@pytest.mark.parametrize(
    ("headings", "rows", "settings", "expected"),
    [
        ("earfcn", ["1300"], [], (1815e6, 20e6, 15e3)),
        ("band,Bandwidth (MHz)", ["B20,5"], [], (806e6, 5e6, 15e3)),
        ("arfcn,bandwidth", ["1300,", "640000,80", "640000,80"], [], (3600e6, 80e6, 30e3)),
        ("band", ["n258"], [], (25875e6, 100e6, 120e3)),
        ("band", ["n78", "n78", "B3"], ["radio={frequency_hz: 1.8e9, bandwidth_hz: 1e7}"], (1.8e9, 10e6, 15e3)),
        ("mhz", ["773", "796"], ["radio.frequency_hz=773e6"], (773e6, 10e6, 15e3)),
        ("pci", ["1"], ["radio.frequency_hz=2e9"], (2e9, 100e6, 30e3)),
    ],
)
def test_a_table_sets_the_radio_where_the_user_has_not(tmp_path, headings, rows, settings, expected):
    typed = table(tmp_path, headings, rows, *settings)
    params = with_table_radio(tmp_path, typed)
    assert (params.radio.frequency_hz, params.radio.bandwidth_hz, params.radio.subcarrier_spacing_hz) == expected
    assert params.typed() == typed.typed()


def test_a_network_without_any_frequency_is_refused(tmp_path):
    with pytest.raises(InputError, match="gives no frequency"):
        read(tmp_path, "channel", ["1", "2"])


@pytest.mark.parametrize(("hertz", "kept"), [(773e6, "AC"), (700e6, "AC"), (806e6, "BD"), (800e6, "BD"), (622e6, "E")])
def test_bands_by_nickname_and_by_number(tmp_path, hertz, kept):
    network = read(tmp_path, "band", ["L700", "L800", "LTE Band 28", "n20", "n105"], f"radio.frequency_hz={hertz}")
    assert "".join(one.sector_id for one in network.sectors) == kept


def test_a_regulators_list_is_cut_down_and_counted(tmp_path):
    rows = ["Us,LTE,1815,140,90", "Them,LTE,1815,9,0", "Us,GSM,1815,9,0", "Us,LTE,2655,9,0\nfar,9e3,0,Us,LTE,1815,9,0"]
    given = "Licensee,Technology,Frequency (MHz),Ant Hgt (ft),tx_ant_azimuth", rows, "radio.frequency_hz=1.8e9"
    with pytest.raises(InputError, match=r"operators 'Us', 'Them'\. Set network\.operator"):
        read(tmp_path, *given)
    (sector,), account = read(tmp_path, *given, "network.operator=us", "network.columns.height_m=Ant Hgt (ft)")
    assert (sector.height_m, sector.antenna.azimuth_deg, sector.frequency_hz) == (42.672, 90, 1815e6)
    assert list(account.left_out.values()) == [1, 1, 1, 1]
    assert "defaults stand in: power_dbm 30, peak_gain_dbi 8" in " ".join(account.remarks)


def test_a_value_that_no_base_station_has_stops_the_run_until_its_unit_is_given(tmp_path):
    given = "Height,Max Power,Active,mhz", ["400,20,True,3500", "30,100,,3500", "999,999,False,3500"]
    with pytest.raises(InputError, match=r"row 2: 'Height' .* an altitude.*\n.*row 3: 'Max Power' .* in watts.*\.$"):
        read(tmp_path, *given)
    a, b = read(tmp_path, *given, "network.columns={height_m: Height (ft), power_dbm: Max Power (W)}").sectors
    assert (a.height_m, b.power_dbm) == (121.92, 50)


def test_a_pattern_for_other_frequencies_or_in_another_format_is_named(tmp_path):
    (tmp_path / "p.msi").write_text(planet_text().replace("1800", "4.9–6.4 GHz"), "utf-8")
    (tmp_path / "q.pafx").write_bytes(b"PK\x03\x04")
    assert "measured at 4,900 to 6,400 MHz" in read(tmp_path, "antenna,earfcn", ["p,1300"]).account.notes[-1]
    assert "measured" not in str(read(tmp_path, "antenna,mhz", ["p,5000"]).account.notes)
    with pytest.raises(InputError, match=r"Planet's XML format.*\.msi"):
        read(tmp_path, "antenna,earfcn", ["q,1300"])


def test_an_uploaded_table_finds_patterns_only_beside_itself(tmp_path):
    (uploads := tmp_path / "uploads").mkdir()
    for path in (uploads / "p.msi", tmp_path / "q.msi"):
        path.write_text(planet_text())
    params = table(uploads, "antenna", ["C:\\patterns\\p.msi"], "network.file=uploads/sectors.csv")
    assert read_network(tmp_path, params).sectors[0].antenna.file == "uploads/p.msi"
    for name in ("../q.msi", "q.msi", tmp_path / "q.msi", ".."):
        table(uploads, "antenna", [name])
        with pytest.raises(InputError, match="there is no file"):
            read_network(tmp_path, params)


def test_a_faulty_table_still_tells_its_headings(tmp_path):
    params = table(tmp_path, "Azimuth,mhz", ["north,3500"])
    account = account_of(tmp_path, params, "network.file")
    assert (account.columns["azimuth_deg"].heading, "row 2: azimuth_deg" in account.error) == ("Azimuth", True)
    (tmp_path / "sectors.csv").write_text("Masts\nName;Breite;Länge\nA;48,1;11,5", "utf-8")
    assert account_of(tmp_path, params, "network.file").headings == ("Name", "Breite", "Länge")


def test_columns_are_part_of_a_key_and_of_a_hash():
    one, other = (town_params(f"network.columns={{height_m: {name}}}").network for name in "ab")
    assert digest(one) != digest(other)
    assert len({one, other, one.model_copy()}) == 2


def changed(root, text, *settings):
    rows = ["0,2,40,3", "120,2,40,"]
    params = table(root, "azimuth,tilt,power,max_tilt_deg", rows, "network.changes=changes.csv", *settings)
    (root / "changes.csv").write_text(text)
    return read_changes(root, params, read_network(root, params).sectors).sectors


def test_changes_give_new_values_and_leave_the_rest(tmp_path):
    a, b = changed(tmp_path, "id,downtilt_deg,azimuth_deg,power_dbm\nb,8,,43\n")
    assert (a.antenna.downtilt_deg, a.power_dbm, a.max_tilt_deg, b.max_tilt_deg) == (2, 40, 3, None)
    assert (b.sector_id, b.antenna.downtilt_deg, b.antenna.azimuth_deg, b.power_dbm) == ("B", 8, 120, 43)
    assert len(changed(tmp_path, "id,downtilt_deg\n")) == 2


def test_changes_take_columns_of_their_own(tmp_path):
    columns = "network.changes_table.columns={id: Zelle, power_dbm: Leistung (W)}"
    assert [one.power_dbm for one in changed(tmp_path, "Zelle;Leistung\nB;100", columns)] == [40, 50]


def test_changes_move_add_and_remove_sectors(tmp_path):
    text = "id,like,x_m,y_m,height_m,azimuth_deg,removed\nA,,,,,,yes\nB,,5,6,30,,\nC,A,7,8,,90,\nD,,9,9,,45,"
    found = [
        (one.sector_id, one.position, one.height_m, one.power_dbm, one.antenna.pattern)
        for one in changed(tmp_path, text)
    ]
    assert found == [("B", (5, 6), 30, 40, "sector"), ("C", (7, 8), 25, 40, "sector"), ("D", (9, 9), 25, 30, "sector")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("Z,1,", "no sector in the band has the id 'Z'"), ("A,1,\nA,2,", "twice"), ("A,,1\nB,,1", "every")],
)
def test_a_wrong_change_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        changed(tmp_path, f"id,tilt,removed\n{rows}")


@pytest.mark.parametrize("band", ["LTE 2600 B7", "EUTRAN-BAND7", "2600 FDD", "E-UTRA Band 7 - 20MHz", "2.62-2.69 GHz"])
def test_a_band_among_other_words(tmp_path, band):
    for hertz, kept in ((2655e6, ["A"]), (1815e6, ["B"])):
        sectors = read(tmp_path, "band", [band, "B3"], f"radio.frequency_hz={hertz}").sectors
        assert [one.sector_id for one in sectors] == kept


def test_a_planning_tools_channel_number_is_no_earfcn(tmp_path):
    sectors = read(tmp_path, "band,Channel Number", ["B3,0", "B3,1"], "radio.frequency_hz=1815e6").sectors
    assert [(one.frequency_hz, one.channel) for one in sectors] == [(None, "0"), (None, "1")]


def test_only_a_plain_yes_or_a_blank_leaves_a_sector_on_the_air(tmp_path):
    sectors = read(tmp_path, "active,mhz", [f"{word},3500" for word in ("VRAI", "FAUX", "N", "Inactive", "")]).sectors
    assert [one.sector_id for one in sectors] == ["A", "E"]
    with pytest.raises(InputError, match="row 2: active must be yes or no, but is 'planned'"):
        read(tmp_path, "active,mhz", ["planned,3500"])


def test_a_column_of_units_beside_the_values(tmp_path):
    sectors = read(tmp_path, "EIRP,EIRP_UNIT,mhz", ["32,dBW,3500", "100,W,3500", "45,,3500"]).sectors
    assert [one.power_dbm for one in sectors] == [62, 50, 45]


def test_a_default_gain_fills_empty_cells_and_makes_no_sector_an_omni(tmp_path):
    sectors = read(tmp_path, "azimuth,band", ["120,n78", ",n78"], "base_station.antenna.peak_gain_dbi=8").sectors
    assert [(one.antenna.pattern, one.antenna.peak_gain_dbi) for one in sectors] == [("sector", 8), ("omni", 8)]


@pytest.mark.parametrize(("band", "technology"), [("3.4GHz", ""), ("4G 2600", "lte"), ("5G 3500", "nr")])
def test_a_frequencys_last_digit_names_no_generation(tmp_path, band, technology):
    assert read(tmp_path, "band", [band]).sectors[0].technology == technology
