import pytest

from irsplan.errors import InputError
from irsplan.model.inputs import Inputs
from irsplan.world.buildings.corrections import Correction, read_corrections
from world.village import VILLAGE, building, outline, ring, run_plan, save, settings

IDS = {"way/1", "way/2", "relation/2", "way/123456", "77"}


def test_corrections_override_the_tags(tmp_path):
    save(tmp_path / "h.csv", "osm_id,height_m,min_height_m\nway/1,21,\nway/2,0,\nway/4,40,\nway/6,5,4\nway/404,9,\n")
    solids, summary = run_plan(tmp_path, VILLAGE, corrections="h.csv")
    corrected = [solid for solid in solids if solid.height_source == "correction"]
    assert outline(corrected) == [("way/1", 0, 21, 200), ("way/4", 12, 40, 100), ("way/6", 4, 5, 100)]
    assert "way/2" not in {solid.osm_id for solid in solids}
    assert summary["counts"] == {
        "heights taken from the corrections file": 3,
        "buildings removed by the corrections file": 1,
    }
    assert "way/404" in summary["warnings"][-1]
    assert list(dict(Inputs(settings("overpass", corrections="h.csv"), tmp_path).world.files.cache_key)) == ["h.csv"]


def test_a_removed_building_takes_its_parts_and_its_duplicate_along(tmp_path):
    save(tmp_path / "h.csv", "osm_id,height_m\nway/3,0\n")
    twin = building("way/33", ring(20, -60, 60, -40), building="yes", height=10)
    solids, _ = run_plan(tmp_path, [*VILLAGE, twin], corrections="h.csv")
    assert {solid.osm_id for solid in solids} == {"way/1", "way/2", "way/5", "relation/9"}


def test_of_two_outlines_that_with_the_courtyard_takes_the_others_height(tmp_path):
    shell = ring(0, 0, 40, 40)
    plan = [building("way/1", shell, height=30), building("relation/2", shell, ring(10, 10, 30, 30))]
    assert outline(run_plan(tmp_path, plan)[0]) == [("relation/2", 0, 30, 1200)]


@pytest.mark.parametrize("covered_m", [10, 8])
def test_a_correction_that_parts_hide_is_reported(tmp_path, covered_m):
    save(tmp_path / "h.csv", "osm_id,height_m\nway/1,30\n")
    plan = [
        building("way/1", ring(0, 0, 10, 10), building="yes"),
        building("way/2", ring(0, 0, covered_m, 10), building__part="yes", height=5),
    ]
    _, summary = run_plan(tmp_path, plan, corrections="h.csv")
    assert "Parts take the place of corrected outlines: 'way/1'" in summary["warnings"][-1]


@pytest.mark.parametrize(
    "content",
    [
        "osm_id,height_m\nway/1,12.5\n",
        "\ufeffSurvey of May\r\n\r\n OSM ID ; Height (m) ; note\r\n;;\r\nWay 1;12,5;é\r\n",
        "id\theight\nw1\t12.5 m\n".encode("utf-16"),
        "height_m,@id\n12.5,https://www.openstreetmap.org/way/1\n12.5,1\n,way/2\n",
        "osm_id,height_m\n1.0,1250 cm\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read_corrections(save(tmp_path / "höhen 2.csv", content), IDS)[:2] == (
        {"way/1": Correction(12.5, None)},
        [],
    )


def test_a_row_without_a_height_is_reported(tmp_path):
    save(tmp_path / "h.csv", "osm_id,height_m\nway/1,30\nway/2,n/a\nway/3,\n")
    _, summary = run_plan(tmp_path, VILLAGE, corrections="h.csv")
    assert "skipped: row 3 ('way/2'), row 4 ('way/3')" in summary["warnings"][0]


def test_a_typed_id_finds_a_building_known_only_by_number(tmp_path):
    assert read_corrections(save(tmp_path / "h.csv", "osm_id,height_m\nway/77,5"), IDS)[0] == {"77": (5, None)}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("way/2,tall,", "height_m.*'tall'"),
        ("way/2,-3,", "0 to 1000"),
        ("way/2,5,8", "not below"),
        ("way/2,,8", "needs a height_m"),
        ("2,5,", "relation/2 or way/2"),
        ("1.23E+05,5,", "rounded by a spreadsheet"),
        (",5,", "osm_id is empty"),
        ("w1,6,", "already has another height"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, cause):
    path = save(tmp_path / "h.csv", f"osm_id,height_m,min_height_m\nway/1,5,\n{row}\n")
    with pytest.raises(InputError, match=f"row 3: .*{cause}"):
        read_corrections(path, IDS)
