import csv

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from irsplan.errors import InputError, ParameterError
from irsplan.params.world import Buildings
from irsplan.world.buildings.heights import read_piece
from irsplan.world.buildings.parts import solids_of
from world.village import building, feature_collection, outline, ring, run, run_plan, save, settings

RULES = [
    ("building=yes|height=40 ft|building:levels=2", (0, 12.192, "height")),
    ("building=yes|height=high|building:levels=2", (0, 6, "levels")),
    ("building=yes|height=1001", (0, 9, "default")),
    ("building=yes|building:levels=400", (0, 9, "default")),
    ("building=yes|height=0|building:levels=0", (0, 9, "default")),
    ("building=kiosk", (0, 3, "default")),
    ("building=garage", (0, 9, "default")),
    ("building=yes|building:levels=3|roof:levels=2", (0, 15, "levels")),
    ("building=yes|building:levels=3|roof:levels=2|roof:height=4", (0, 13, "levels")),
    ("building=yes|height=10|roof:height=4", (0, 10, "height")),
    ("building=yes|min_height=10|roof:height=4", (10, 14, "roof")),
    ("building=yes|min_height=20", (20, 23, "default")),
    ("building=yes|min_height=12|height=12", (0, 12, "height")),
    ("building=yes|building:min_level=1|building:levels=4", (3, 12, "levels")),
    ("building=yes|building:min_level=9|building:levels=4|height=50", (0, 50, "height")),
    ("building=bridge|min_height=5|height=8", (5, 8, "height")),
    ("building=apartments|parking=underground|building:levels=4", (0, 12, "levels")),
    ("building=yes|layer=-2", (0, 9, "default")),
    ("building=bridge|height=8", None),
    ("building=roof|height=4", None),
    ("building=Carport", None),
    ("building=yes|location=underground|height=4", None),
    ("building=garage|parking=underground", None),
    ("building=demolished", None),
    ("building=no", None),
    ("building=yes|building:levels=4|min_level=1", (0, 12, "levels")),
    ("building=yes|building:levels=2,3", (0, 9, "levels")),
    ("building=yes|building:levels=2,5", (0, 7.5, "levels")),
    ("building=yes|building:levels=0|roof:height=2", (0, 2, "roof")),
    ("building=yes|building:levels=0|building:levels:underground=2", None),
]


def built(tmp_path, tag_lists):
    """Stand one small building for each list of tags, and return what became of each."""
    plan = [
        (f"way/{index}", [ring(5 * index - 150, 0, 5 * index - 147, 4)], dict(t.split("=") for t in tags.split("|")))
        for index, tags in enumerate(tag_lists)
    ]
    solids, summary = run_plan(tmp_path, plan, size_m=400)
    by_id = {solid.osm_id: (solid.min_height_m, solid.height_m, solid.height_source) for solid in solids}
    return [by_id.get(osm_id) for osm_id, _, _ in plan], summary


def test_rules_and_their_account(tmp_path):
    results, summary = built(tmp_path, [tags for tags, _ in RULES])
    assert list(zip([tags for tags, _ in RULES], results, strict=True)) == RULES
    assert summary["counts"] == {
        "unreadable or impossible heights and levels, ignored": 3,
        "bases at or above their top, ignored": 2,
        "canopies and bridges without a base height, left out": 3,
        "underground buildings, left out": 3,
        "buildings that are gone or not yet built, left out": 1,
    }
    assert summary["guessed_height_share"] == pytest.approx(7 / 22, abs=0.01)
    assert any("way/1" in warning and "'high'" in warning for warning in summary["warnings"])


def test_reference_cases(tmp_path, shared):
    with (shared / "cases/osm-heights.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    results, _ = built(tmp_path, [row["tags"] for row in rows])
    for row, result in zip(rows, results, strict=True):
        expected = (float(row["min_height_m"]), float(row["height_m"])) if row["kept"] == "yes" else None
        assert (result and result[:2]) == expected, row


KEYS = ["height", "min_height", "building_levels", "building_min_level", "roof_height", "roof_levels"]


@given(st.dictionaries(st.sampled_from(KEYS), st.text(max_size=6) | st.floats(-5, 1200).map(str)))
def test_any_tags_give_a_base_below_a_top(tags):
    piece = read_piece("a", shapely.box(0, 0, 9, 9), {"building": "yes", **tags}, Buildings())
    (solid,), _ = solids_of([piece], [], Buildings())
    assert 0 <= solid.min_height_m < solid.height_m <= 1003


def quarter(name, west_m, side_m, heights_m, kind="yes"):
    """Buildings on a grid of 35 m. A height of 0 is left out."""
    corners = [(west_m + 35 * (at % 8), 35 * (at // 8) - 140) for at in range(len(heights_m))]
    return [
        building(f"{name}{at}", ring(x, y, x + side_m, y + side_m), height=height_m, building=kind)
        for at, ((x, y), height_m) in enumerate(zip(corners, heights_m, strict=True))
    ]


def test_a_missing_height_follows_its_neighbours_of_like_place_size_and_kind(tmp_path):
    varied_m = 40 * np.exp(np.random.default_rng(0).normal(0, 0.5, 63))
    plan = [
        *quarter("east", 1000, 20, [*varied_m.round(1), 0]),
        *quarter("west", -1300, 20, [15] * 63 + [0]),
        *quarter("small", -1278, 8, [4] * 63 + [0]),
        *quarter("works", -1000, 20, [7] * 63 + [0], "industrial"),
    ]
    source = save(tmp_path / "plan.geojson", feature_collection(plan))
    solids, _ = run(tmp_path, settings(source, size_m=2800, default_height_m=None))
    guessed = {solid.osm_id: solid for solid in solids if solid.height_source == "default"}
    heights_m = {name: solid.height_m for name, solid in guessed.items()}
    assert heights_m == pytest.approx({"east63": 40, "west63": 15, "small63": 4, "works63": 7}, rel=0.2)
    assert guessed["east63"].height_sigma == pytest.approx(0.5, abs=0.12) and guessed["west63"].height_sigma < 0.3
    solids, _ = run(tmp_path, settings(source, size_m=2800, default_height_m=11))
    assert {(one.height_m, one.height_sigma) for one in solids if one.height_source == "default"} == {(11, None)}


def test_a_neighbour_counts_with_its_parts_and_not_by_its_podium(tmp_path):
    plan = [*quarter("podium", -140, 20, [3] * 40 + [0], "yes")]
    plan += [
        (name, rings, {"building:part": "yes", "height": "30"})
        for name, rings, _ in quarter("tower", -140, 18, [0] * 40)
    ]
    source = save(tmp_path / "plan.geojson", feature_collection(plan))
    solids, _ = run(tmp_path, settings(source, size_m=300, default_height_m=None))
    (guessed,) = (solid for solid in solids if solid.height_source == "default")
    assert guessed.height_m == pytest.approx(0.81 * 30 + 0.19 * 3, rel=0.05)


def test_a_solid_has_its_street_address_and_a_part_has_its_buildings(tmp_path):
    plan = [
        building("a", ring(0, 0, 20, 20), building="yes", addr__street="Mühlgasse", addr__housenumber="3a"),
        building("b", ring(0, 0, 10, 10), building__part="yes", height=20),
        building("c", ring(30, 0, 40, 10), building="yes", addr__housenumber=5),
    ]
    assert {one.osm_id: one.address for one in run_plan(tmp_path, plan)[0]} == {
        "a": "Mühlgasse 3a",
        "b": "Mühlgasse 3a",
        "c": "",
    }


TABLE = [
    building("1", ring(0, 0, 10, 10), ROOF_FT=100, Storeys=2),
    building("2", ring(20, 0, 30, 10), ROOF_FT=0, Storeys=4),
    building("3", ring(40, 0, 50, 10)),
]


def test_named_columns_and_defaults(tmp_path):
    columns = {"height_column": "roof_ft", "height_column_unit": "ft", "levels_column": "Storeys"}
    solids, _ = run_plan(tmp_path, TABLE, **columns, level_height_m=4, default_height_m=7)
    assert outline(solids) == [("1", 0, 30.48, 100), ("2", 0, 16, 100), ("3", 0, 7, 100)]


def test_a_misspelt_column_is_refused_with_the_right_one(tmp_path):
    with pytest.raises(ParameterError, match=r"buildings\.levels_column.*'Stories'.* are 'Storeys'"):
        run_plan(tmp_path, TABLE, levels_column="Stories")


def test_a_table_without_heights_is_pointed_to_its_likely_column(tmp_path):
    _, summary = run_plan(tmp_path, TABLE)
    assert summary["guessed_height_share"] == 1
    assert "'Storeys'" in summary["warnings"][-1]


def test_an_area_of_canopies_alone_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"No building is left standing.*canopies"):
        run_plan(tmp_path, [building("way/1", ring(0, 0, 9, 9), building="roof")])
