import csv
import datetime

import openpyxl
import pytest

from irsplan.errors import InputError
from irsplan.files import write_rows
from irsplan.inputs.formats import text_chunks
from irsplan.inputs.tables import NUMBERS, Column, read_table
from irsplan.params.section import TableSection

COLUMNS = {"id": Column(), "cost": Column(within=NUMBERS), "height_m": Column("height", NUMBERS)}


def read(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "t.csv", COLUMNS, needs=[["id", "cost"]]).rows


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
        ("Title\n\nid,cost\na,five", "row 4: cost must be a plain number"),
        ("id,cost\na,5 apples", "'apples', which is no unit"),
        ("id,cost\na,20-", "must be a plain number"),
        ("id,cost\na,1e999", "must be a plain number"),
        ("id,cost\na,1,5", "row 2: has more cells than there are headings"),
        ('id,cost\n"a,1\nb,2', "row 2: .*quotes"),
        ("id,price\na,1", "no row of headings with id and cost"),
        ("id,cost,Cost\na,1,2", "both 'cost' and 'Cost'"),
        ("id,cost,Height (cubits)\na,1,2", "'cubits', in the heading"),
        ("id,cost,Height (m AMSL)\na,1,2", "no unit that irsplan knows for height_m"),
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
    return (
        read_table(tmp_path / "t.csv", {"lat": Column(), "cost": Column(), "heights_m": Column("h")})
        .rows[0]
        .numbers("heights_m")
    )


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
    ("name", "encoding"),
    [*(("Pääty São", one) for one in ("utf-8", "utf-8-sig", "utf-16", "cp1252")), ("Школа", "cp1251")],
)
def test_encodings(tmp_path, name, encoding):
    assert read(tmp_path, f"id,cost\n{name},1".encode(encoding))[0].text("id") == name


PLACES = [
    ("cp1252", "Église, Hôtel de Ville, Père Lachaise, Façade"),
    ("cp1252", "München Süd, Hauptstraße, Königsplatz"),
    ("cp1252", "48.1°N, 65° panel, 900 €, £5, St John’s, 12½ m²"),
    ("cp1251", "Школа, Тверская, Центральный рынок"),
]


@pytest.mark.parametrize(("encoding", "places"), PLACES, ids=[encoding for encoding, _ in PLACES])
def test_a_cell_table_in_a_windows_code_page_reads_as_typed(tmp_path, encoding, places):
    places = places.split(", ")
    for names in (places, places * 100):
        rows = "".join(f"{name};{at};50.0{at};14.4{at}\r\n" for at, name in enumerate(names))
        assert [row.text("id") for row in read(tmp_path, f"id;cost;lat;lon\r\n{rows}".encode(encoding))] == names


def test_a_table_with_our_own_headings_needs_none_of_the_users(tmp_path):
    found = table(tmp_path / "t.csv", "id,height_m,cost\na,10,3", columns={"height_m": "Hgt (ft)", "cost": None})
    assert (found.numbers("height_m").tolist(), found.has("cost")) == ([10], False)


def test_a_long_table_is_refused_before_its_end_is_read(tmp_path):
    (tmp_path / "t.csv").write_text("id,height\n" + "a,1\n" * 3 + '"unpaired')
    with pytest.raises(InputError, match="more than 2 rows"):
        read_table(tmp_path / "t.csv", COLUMNS, needs=[["cost"], ["id", "height_m"]], max_rows=2)


def test_written_text_is_never_a_formula(tmp_path):
    texts = ["=1+1", " +A1", "-x", "@SUM(A1)", 'é,"\n']
    write_rows(tmp_path / "t.csv", ["=head"], [[*texts, -68.5, None, float("nan")]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=head"],
            ["'=1+1", "' +A1", "'-x", "'@SUM(A1)", 'é,"\n', "-68.5", "", ""],
        ]


@pytest.mark.parametrize(
    ("column", "heading", "cell", "value"),
    [
        ("power_dbm", "Power (dBm)", "46 dBm", 46),
        ("power_dbm", "Power (W)", "100", 50),
        ("power_dbm", "Power [dBW]", "-3", 27),
        ("power_dbm", "power_w", "100 mW", 20),
        ("gain_dbi", "Gain (dBd)", "15", 17.15),
        ("height_m", "Height (ft AGL)", "100", 30.48),
        ("height_m", "heightFt", "100", 30.48),
        ("height_m", "Height (ft)*", "100", 30.48),
        ("height_m", "height_ft_agl", "100", 30.48),
        ("height_m", "Height-ft", "100", 30.48),
        ("height_m", "(ft)\nHeight", "100", 30.48),
        ("power_dbm", "Power (W):", "100", 50),
        ("power_dbm", "Powerdbw", "20", 50),
        ("price", "price_k_eur", "1.2", 1200),
        ("height_m", "Height in cm", "150", 1.5),
        ("height_m", "Height", "100′", 30.48),
        ("height_m", "Height\n[ft]", "100", 30.48),  # a row of units
        ("height_m", "Height", "5' 6″", 1.6764),
        ("height_m", "Height", "12 m 5 cm", 12.05),
        ("azimuth_deg", "Azimuth (°)", "120°", 120),
    ],
)
def test_a_unit_comes_from_the_cell_or_the_heading(tmp_path, column, heading, cell, value):
    (tmp_path / "t.csv").write_text(f"{heading}\n{cell}", "utf-8")
    assert read_table(tmp_path / "t.csv", {column: Column()}).rows[0].number(column) == pytest.approx(value)


@pytest.mark.parametrize("cell", ["10m-15", "20 ft 30", "5 m 6 in"])
def test_a_range_or_a_list_is_no_length_in_two_units(tmp_path, cell):
    with pytest.raises(InputError, match="plain number"):
        read(tmp_path, f"id,cost,height\na,1,{cell}")[0].number("height_m")


def table(path, content=None, **section):
    if content:
        path.write_text(content)
    return read_table(path, COLUMNS, TableSection(**section), needs=[["id"]])


def test_a_heading_that_only_looks_like_ours_is_pointed_out_and_can_be_chosen(tmp_path):
    found = table(tmp_path / "t.csv", "id,heigth,Ant Hgt (ft),cost\na,10,100,3")
    assert not found.has("height_m")
    assert "columns: {height_m: 'heigth'}" in found.account.notes[1]
    for heading, metres in (("heigth", 10), ("heigth (ft)", 3.048), ("ant hgt (ft)", 30.48)):
        found = table(tmp_path / "t.csv", columns={"height_m": heading, "cost": None})
        assert (found.numbers("height_m").tolist(), found.has("cost")) == ([metres], False)
    for columns, cause in (({"height_m": "Hgt"}, "no heading 'Hgt'.*'Ant Hgt"), ({"hieght_m": "id"}, "mean height_m")):
        with pytest.raises(InputError, match=cause):
            table(tmp_path / "t.csv", columns=columns)


def test_the_account_tells_headings_units_defaults_and_rows_left_out(tmp_path):
    found = table(tmp_path / "t.csv", "id,Height (ft),Owner\na,100,x\nb,,y\nTotal,100,")
    assert [record["height_m"] for record in found.records(height_m=9.0, cost=5.0)] == [30.48, 9]
    assert [" ".join(line.split()) for line in found.account.text().splitlines()] == [
        "t.csv: 3 rows, 2 used",
        "id from 'id'",
        "cost no column, so 5",
        "height_m from 'Height (ft)', unit ft; 9 where it is empty (1)",
        "not used 'Owner'",
        "left out a row of sums: 1",
        "read as id a, height_m 30.48, cost 5",
        "read as id b, height_m 9, cost 5",
    ]


def workbook(path, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(path)
    return path


def test_a_workbooks_sheet_is_found_or_chosen(tmp_path):
    rows = [["Masts"], [], ["ID", "Height\n(ft)", "Cost (EUR)"], [7, 100, 1.234], ["b", None, "2,5"]]
    found = table(workbook(tmp_path / "t.xlsx", "B4:B5", Masts=rows))
    assert (found.texts("id"), found.account.sheet, found.rows[1].place[-5:]) == (["7", "b"], "Masts", "row 5")
    assert (found.numbers("height_m").tolist(), found.numbers("cost").tolist()) == ([30.48] * 2, [1.234, 2.5])
    path = workbook(tmp_path / "t.xlsx", Old=rows, New=rows[:4])
    assert len(table(path, sheet="new").rows) == 1
    for sheet in (None, "Newer"):
        with pytest.raises(InputError, match=r"Set `sheet` to one of .*'Old', 'New'"):
            table(path, sheet=sheet)


@pytest.mark.parametrize(("cell", "cause"), [("=2*3", "plain number"), (datetime.date(2026, 12, 8), "made a date")])
def test_a_formula_without_a_value_and_a_date_are_no_blanks(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        table(workbook(tmp_path / "t.xlsx", Data=[["id", "height"], ["a", cell]])).rows[0].number("height_m")


def test_a_number_keeps_the_unit_that_its_format_shows(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "t.xlsx", Data=[["id", "height"], ["a", 100]]))
    book["Data"]["B2"].number_format = '0" ft"'
    book.save(path)
    assert table(path).numbers("height_m").tolist() == [30.48]


def test_a_long_map_file_may_have_its_first_accent_far_from_its_start(tmp_path):
    text = "[" + "1, " * 1_000_000 + '"Žižkov 東京"]'
    (tmp_path / "long.json").write_bytes(text.encode())
    assert "".join(text_chunks(tmp_path / "long.json")) == text


@pytest.mark.parametrize("name", ["Château", "España", "Müller"])
def test_one_accent_in_a_long_table_of_numbers_stays_western(tmp_path, name):
    rows = "".join(f"S{at},{at / 7:.5f}\r\n" for at in range(300))
    assert read(tmp_path, f"id,cost\r\n{name},1\r\n{rows}".encode("cp1252"))[0].text("id") == name


def test_a_heading_may_say_how_or_when_its_values_were_found(tmp_path):
    (row,) = read(tmp_path, "id,Cost (2025),Height (approx. ft)\na,3,10")
    assert (row.number("cost"), row.number("height_m")) == (3, 3.048)
