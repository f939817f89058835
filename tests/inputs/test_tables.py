import csv

import pytest

from irsplan.errors import InputError
from irsplan.inputs.tables import read_rows, write_rows

COLUMNS = {"id": (), "cost": (), "height_m": ("height",)}


def read(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rows(tmp_path / "t.csv", COLUMNS, required=["id", "cost"])


@pytest.mark.parametrize(
    ("content", "cost"),
    [
        ("id,cost\na,1.234", 1.234),
        ("id;cost\na;1,234", 1.234),
        ('id,cost\na,"1,5"', 1.5),
        ('id,cost\na,"1,234.5"', 1234.5),
        ("id;cost\na;1.234,5", 1234.5),
        ("id;cost\na;1\u00a0234,5", 1234.5),
        ("id;cost\na;1.234\nb;2.5", 1.234),
        ("sep=;\nid;cost\na;−2e3", -2000),
        ('id , cost\n"a" , "7" \n# a remark\nid , cost', 7),
        ("ID,Cost (EUR)\na,２．５", 2.5),
        ("id,cost\ra,N/A", None),
        ("id,cost,,\na", None),
    ],
)
def test_numbers(tmp_path, content, cost):
    assert read(tmp_path, content)[0].number("cost") == cost


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,cost\na,"1,234"', "row 2: cost '1,234' could hold thousands or decimals"),
        ("id;cost\na;1.234\nb;2,5", "row 2: cost '1.234' could hold thousands or decimals"),
        ("id;cost\na;1.234\nb;2,5\nc;2.5", "row 2: cost '1.234' could hold thousands or decimals"),
        ("Title\n\nid,cost\na,5 EUR", "row 4: cost must be a plain number"),
        ("id,cost\na,1e999", "must be a plain number"),
        ("id,cost\na,1,5", "row 2: has more cells than there are headings"),
        ('id,cost\n"a,1\nb,2', "row 2: .*quotes"),
        ("id,price\na,1", "no row of headings with id and cost"),
        ("id,cost,Cost\na,1,2", "both 'cost' and 'Cost'"),
        ("id,cost,height_ft\na,1,2", "'height_ft' is unknown"),
        ("id,cost,Height (ft)\na,1,2", "another unit than height_m"),
        ("id,cost,heigth_m\na,1,2", "'heigth_m' is unknown"),
        ("", "it is empty"),
        (b"PK\x03\x04...", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        [row.number("cost") for row in read(tmp_path, content)]


def listed(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    return read_rows(tmp_path / "t.csv", {"lat": (), "cost": (), "heights_m": ("h",)})[0].numbers("heights_m")


@pytest.mark.parametrize(
    ("content", "heights"),
    [
        ('lat,h\n48.1,"10,15"', (10, 15)),
        ('lat,h\n48.1,"5,10,15"', (5, 10, 15)),
        ('lat,h\n48.1,"[7,5]"', (7, 5)),
        ("lat;h\n48,1;7,5", (7.5,)),
        ("lat;h\n48,1;7,5 10,25", (7.5, 10.25)),
        ("lat,h\n48.1,0/120/240", (0, 120, 240)),
        ("lat,h\n48.1,10 m; 15 m", (10, 15)),
    ],
)
def test_lists(tmp_path, content, heights):
    assert listed(tmp_path, content) == heights


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('lat,h\n48.1,"7,5"', "one number or a list. Write 7.5, or 7 5"),
        ('lat,h,cost\n48.1,"7,20","2,50"', "one number or a list"),
        ("lat;h\n48,1;10,15", "one number or a list. Write 10.15, or 10 15"),
        ("lat;h\n48.1;10,15", "one number or a list"),
        ("lat,h\n48.1,7 1/2", "a fraction or a list"),
        *((f"lat,h\n48.1,{date}", "made a date") for date in ("8/12/26", "8-Dec", "07. Mai", "2026-12-08", "7.5.2026")),
    ],
)
def test_a_cell_with_two_readings_is_never_guessed(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        listed(tmp_path, content)


def test_rows_that_start_with_a_hash(tmp_path):
    assert [row.text("id") for row in read(tmp_path, "id,cost\na,1\n# gone,2")] == ["a"]
    assert [row.text("id") for row in read(tmp_path, "id,cost\n#1,1\n#2,2")] == ["#1", "#2"]
    with pytest.raises(InputError, match=r"row 3: '#b' could be a name, or a row that is switched off"):
        read(tmp_path, "id,cost\na,1\n#b,2")


@pytest.mark.parametrize(
    ("name", "encoding", "named"),
    [("Школа", "cp1251", "1251"), ("Wrocław", "cp1250", "1250"), ("東京駅", "sjis", "Asian")],
)
def test_a_code_page_is_named_unless_only_unused_cells_are_in_it(tmp_path, name, encoding, named):
    with pytest.raises(InputError, match=f"{named}.*UTF-8"):
        read(tmp_path, f"id,cost\n{name},1".encode(encoding))
    assert read(tmp_path, f"id,cost,note\nPääty São,1,{name}".encode("latin-1", "ignore"))[0].text("id") == "Pääty São"
    assert read(tmp_path, f"id,cost,note\na,1,{name}".encode(encoding))[0].number("cost") == 1


def test_a_long_table_is_refused_before_its_end_is_read(tmp_path):
    (tmp_path / "t.csv").write_text("id,height\n" + "a,1\n" * 3 + '"unpaired')
    with pytest.raises(InputError, match="more than 2 rows"):
        read_rows(tmp_path / "t.csv", COLUMNS, one_of=[["cost"], ["id", "height_m"]], max_rows=2)


def test_written_text_is_never_a_formula(tmp_path):
    texts = ["=1+1", " +A1", "-x", "@SUM(A1)", 'é,"\n']
    write_rows(tmp_path / "t.csv", ["=head"], [[*texts, -68.5, None, float("nan")]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=head"],
            ["'=1+1", "' +A1", "'-x", "'@SUM(A1)", 'é,"\n', "-68.5", "", ""],
        ]


def test_decibels_in_cells_and_other_units_in_headings(tmp_path):
    columns = {"power_dbm": ("power",), "gain_dbi": ("gain",)}
    (tmp_path / "t.csv").write_text("Power (dBm),Gain\n46 dBm,17dBi")
    assert [read_rows(tmp_path / "t.csv", columns)[0].number(name) for name in columns] == [46, 17]
    for heading in ("Power (W)", "Power [dBW]", "Power (EIRP)", "Gain (dBd)"):
        (tmp_path / "t.csv").write_text(f"{heading}\n40")
        with pytest.raises(InputError, match="another unit"):
            read_rows(tmp_path / "t.csv", columns)
