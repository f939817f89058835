import pytest

from world.village import building, elements, osm_xml, outline, ring, run, run_plan, save, settings

HOUSE = building("way/50", ring(-60, -60, -50, -50), building="yes", height=5)
WHOLE = building("way/1", ring(0, 0, 20, 10), building="yes", height=10)


def part(number, *corners, **tags):
    return building(f"way/{number}", ring(*corners), building__part="yes", **tags)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        pytest.param([part(2, 0, 0, 5, 10, height=4)], [("way/1", 0, 10, 150), ("way/2", 0, 4, 50)], id="lower"),
        pytest.param([part(2, 0, 0, 20, 10, height=4)], [("way/2", 0, 4, 200)], id="no duplicate"),
        pytest.param([part(2, 0, 0, 5, 10)], [("way/1", 0, 10, 150), ("way/2", 0, 10, 50)], id="takes the height"),
        pytest.param(
            [part(2, 0, 0, 5, 10, building__levels=0)], [("way/1", 0, 10, 150), ("way/2", 0, 3, 50)], id="no storeys"
        ),
        pytest.param(
            [part(2, 0, 0, 5, 10), part(3, 15, 0, 20, 10), part(4, 5, 0, 15, 10, min_height=6, height=9)],
            [("way/2", 0, 10, 50), ("way/3", 0, 10, 50), ("way/4", 6, 9, 100)],
            id="bridge",
        ),
        pytest.param([part(2, 0, 0.1, 20, 10, height=4)], [("way/2", 0, 4, 200)], id="leaves no fin"),
        pytest.param(
            [part(2, 15, 0, 24, 10, min_height=14, height=20)],
            [("way/1", 0, 10, 150), ("way/1", 0, 14, 50), ("way/2", 14, 20, 90)],
            id="raised and overhanging",
        ),
        pytest.param(
            [part(2, 0, 0, 20, 10, height=6), part(3, 0, 0, 20, 10, min_height=6, height=9)],
            [("way/2", 0, 6, 200), ("way/3", 6, 9, 200)],
            id="stacked",
        ),
        pytest.param(
            [part(2, 30, 0, 40, 10, min_height=4, height=7)], [("way/1", 0, 10, 200), ("way/2", 4, 7, 100)], id="alone"
        ),
    ],
)
def test_parts(tmp_path, parts, expected):
    solids, summary = run_plan(tmp_path, [WHOLE, *parts])
    assert outline(solids) == expected
    assert summary["counts"] == {}


def test_bad_footprints_are_repaired_or_left_out_and_counted(tmp_path):
    plan = [
        WHOLE,
        building("way/2", ring(0, 0, 20, 10.05)[::-1], building="yes"),
        building("way/3", ring(15, 5, 25, 15), building="yes", height=6),
        building("way/4", [(-30, 0), (-10, 10), (-10, 0), (-30, 10), (-30, 0)], building="yes", height=6),
        building("way/5", ring(0, 30, 30, 30.1), building="yes"),
        building("relation/6", ring(30, -40, 60, -10), ring(40, -30, 50, -20), building="yes", height=8),
        building("way/7", ring(30, -40, 60, -10), building="yes", height=8),
    ]
    solids, summary = run_plan(tmp_path, plan)
    assert outline(solids) == [
        ("relation/6", 0, 8, 800),
        ("way/1", 0, 10, 200),
        ("way/3", 0, 6, 100),
        ("way/4", 0, 6, 100),
    ]
    assert summary["counts"] == {
        "duplicates, left out": 2,
        "overlapping buildings, merged": 2,
        "self-crossing outlines, repaired": 1,
        "slivers, left out": 1,
    }


def from_elements(tmp_path, items):
    solids, summary = run(tmp_path, settings(save(tmp_path / "map.osm", osm_xml(items))))
    return [area for osm_id, _, _, area in outline(solids) if osm_id != "way/50"], summary["counts"]


COURT = building("relation/1", ring(0, 0, 40, 40), ring(10, 10, 30, 30), building="yes")


@pytest.mark.parametrize(
    ("lost_way", "expected"),
    [
        (101, ([], {"broken relations, left out": 1})),
        (103, ([1600], {"broken relations, built from their whole rings": 1})),
    ],
)
def test_a_relation_that_lacks_a_member(tmp_path, lost_way, expected):
    assert from_elements(tmp_path, [item for item in elements([HOUSE, COURT]) if item["id"] != lost_way]) == expected


@pytest.mark.parametrize(
    "roles", [{}, {"inner": "outer", "outer": "inner"}, {"inner": "outer"}, {"inner": "", "outer": ""}]
)
def test_a_courtyard_survives_wrong_roles_and_repeated_members(tmp_path, roles):
    items = elements([HOUSE, COURT])
    members = [{**member, "role": roles.get(member["role"], member["role"])} for member in items[-1]["members"]]
    items[-1]["members"] = members[::-1] + members[:1]
    assert from_elements(tmp_path, items) == ([1200], {})


def test_an_island_in_a_courtyard_stands(tmp_path):
    items = elements([building("relation/1", *COURT[1], ring(15, 15, 25, 25), building="yes")])
    for member in items[-1]["members"][-2:]:
        member["role"] = "outer"
    assert from_elements(tmp_path, items) == ([1300], {})


def test_open_and_clipped_ways(tmp_path):
    plan = [
        building("way/1", ring(0, 0, 10, 10), building="yes"),
        building("way/2", [*ring(20, 0, 40, 10)[:4], (20, 0.5)], building="yes"),
        building("way/3", ring(0, 20, 10, 30)[:3], building="yes"),
    ]
    assert from_elements(tmp_path, elements(plan)[1:]) == (
        [50, 200],
        {
            "outlines with missing nodes, built from the rest": 1,
            "outlines with a small gap, closed": 1,
            "buildings drawn as a point or an open line, left out": 1,
        },
    )
