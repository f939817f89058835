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


def test_a_comma_in_a_list_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match="one number or a list"):
        read(tmp_path, "id;cost;height\na;2.5;10,15")[0].numbers("height_m")
    assert read(tmp_path, "id;cost;height\na;2,5;10,15")[0].numbers("height_m") == (10.15,)


def test_written_text_is_never_a_formula(tmp_path):
    texts = ["=1+1", " +A1", "-x", "@SUM(A1)", 'é,"\n']
    write_rows(tmp_path / "t.csv", ["=head"], [[*texts, -68.5, None, float("nan")]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=head"],
            ["'=1+1", "' +A1", "'-x", "'@SUM(A1)", 'é,"\n', "-68.5", "", ""],
        ]
