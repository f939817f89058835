import math
from dataclasses import astuple

import numpy as np
import pytest
import shapely

from irsplan.errors import InputError
from irsplan.layout.site_file import read_site_list
from irsplan.model.inputs import Inputs
from irsplan.store import digest
from layout.towns import block, degrees, lay_out, town_params, write_features

FROM_CSV = ("sites.rule=file", "sites.file=sites.csv")
A, B = ("{:.9f},{:.9f}".format(*degrees(*point)) for point in ((-20, 30), (10, 0)))
CLEAN = f"id,latitude,longitude,heights_m,azimuths_deg,site_cost,max_tiles\nA,{A},6.5 12,-90,2.5,16\nÉcole,{B},,,,\n"
EXPECTED = [("A", (-20, 30), (6.5, 12), (270,), 2.5, 16), ("École", (10, 0), (10, 15), (), None, None)]


def read(root, *settings):
    return [astuple(site)[:6] for site in read_site_list(root, town_params(*FROM_CSV, *settings)).sites]


def write_sites(root, *sites):
    lines = ["{},{},{}".format(*degrees(x, y), heights) for x, y, heights in sites]
    (root / "sites.csv").write_text("\n".join(["lat,lon,heights", *lines]))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Sites, by latitude\n\n" + CLEAN.replace("\n", "\n,,,,,,\n\n")).encode(),
        CLEAN.replace("id,latitude,longitude,heights_m", " Site ID , LAT,Lng ,Height (m)").encode(),
        CLEAN.replace("6.5 12", '"6.5,12"').encode(),
        CLEAN.replace("6.5 12", '"[6.5, 12]"').encode(),
        CLEAN.replace(A, A.replace(",", "° N,") + "°E").encode(),
        CLEAN.replace("6.5 12,-90,2.5", "6.5 m 12m,-90°,$2.50").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace(";2,5;", ";2,50\xa0€;").encode(),
        CLEAN.replace("site_cost", "Price [SGD]").replace("É", "E\u0301").encode(),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "sites.csv").write_bytes(content)
    assert read(tmp_path) == EXPECTED


def test_geojson_reads_the_same_as_csv(tmp_path):
    first = {"ID": "A", "heights_m": [6.5, 12], "azimuth": -90, "site_cost": 2.5, "max_tiles": 16, "owner": "x"}
    write_features(tmp_path / "s.geojson", (shapely.Point(-20, 30), first), (shapely.Point(10, 0), {"name": "École"}))
    assert read(tmp_path, "sites.file=s.geojson") == EXPECTED


def test_costs_in_two_currencies_are_refused(tmp_path):
    (tmp_path / "sites.csv").write_text(f"lat,lon,cost\n{A},$5\n{B},£5\n", "utf-8")
    with pytest.raises(InputError, match=r"more than one currency.*row 3"):
        read(tmp_path)


def test_columns_without_effect_are_named(tmp_path):
    (tmp_path / "sites.csv").write_text(f"lat,lon,Rent,\n{A},5,\n")
    assert read_site_list(tmp_path, town_params(*FROM_CSV)).account.notes == [
        "Columns of sites.csv that are not used: 'Rent'.",
    ]
    assert read_site_list(tmp_path, town_params()).account.notes == []


def test_costs_limits_and_azimuths_are_no_part_of_the_geometry(tmp_path):
    params = town_params(*FROM_CSV)
    (tmp_path / "sites.csv").write_text(CLEAN)
    geometry, facing_deg = (
        digest(Inputs(params, tmp_path).layout),
        lay_out([], *FROM_CSV, root=tmp_path).sites.facing_deg,
    )
    (tmp_path / "sites.csv").write_text("A title\n" + CLEAN.replace("-90,2.5,16", "10 20,0,4"))
    assert digest(Inputs(params, tmp_path).layout) == geometry
    np.testing.assert_array_equal(lay_out([], *FROM_CSV, root=tmp_path).sites.facing_deg, facing_deg)
    assert [site[4:] for site in read(tmp_path)] == [(0, 4), (None, None)]
    assert read_site_list(tmp_path, params).azimuths == {"A": (10, 20)}
    assert read_site_list(tmp_path, town_params()).sites == ()


def test_every_faulty_row_is_reported_at_once(tmp_path):
    swapped = ",".join(A.split(",")[::-1])
    rows = {
        f"a,{swapped},,,,": "swapped",
        f"c,{A},tall,,,": "heights_m must be a plain number",
        f"d,{A},0,,,": "heights_m must be from",
        f"e,{A},,400,,": "azimuths_deg must be from",
        f"j,{A},,(20),,": "azimuths_deg must be a plain number",
        f"\x1b[32mk,{A},,,,": "control character",
        f"f,{A},,,-1,": "site_cost must be from 0",
        f"g,{A},,,,2.5": "max_tiles must be a whole number",
        f"A,{A},,,,": "is also that of",
        "h,,11.5,,,,": "has no position",
        "i,north,11.5,,,,": "latitude must be in decimal degrees",
    }
    (tmp_path / "sites.csv").write_text(CLEAN + "\n".join(rows))
    with pytest.raises(InputError) as caught:
        read(tmp_path)
    for number, (line, cause) in enumerate(zip(str(caught.value).splitlines(), rows.values(), strict=True), 4):
        assert f"row {number}: " in line
        assert cause in line


def test_a_towns_poles_outside_the_area_are_counted_and_the_others_keep_their_ids(tmp_path):
    write_sites(tmp_path, (0, 300, "tall"), (10, 10, 8), (4000, 0, 8))
    found = read_site_list(tmp_path, town_params(*FROM_CSV))
    assert ([site.site_id for site in found.sites], found.account.left_out) == (["site-2"], {"outside the area": 2})
    write_sites(tmp_path, (0, 300, 8))
    with pytest.raises(InputError, match="outside the area: it is 300 m"):
        read(tmp_path)


def test_an_empty_list_and_a_line_are_refused(tmp_path):
    write_sites(tmp_path)
    with pytest.raises(InputError, match="lists no sites"):
        read(tmp_path)
    write_features(tmp_path / "s.json", (shapely.Point(0, 0), {}), (shapely.LineString([(0, 0), (1, 1)]), {}))
    with pytest.raises(InputError, match="feature 2: must be a single point"):
        read(tmp_path, "sites.file=s.json")


def test_a_point_just_inside_a_wall_is_moved_out_and_faces_out(tmp_path):
    write_sites(tmp_path, (0.6, 10, "10 25"), (10, 10, "10 25"), (45, 0, "6"))
    layout = lay_out([block(0, 0, 20, 20, 18)], *FROM_CSV, root=tmp_path)
    sites = layout.sites
    assert sites.site_id.tolist() == ["site-1", "site-2", "site-3"]
    assert sites.position_m.tolist() == [[-0.2, 10], [10, 10], [45, 0]]
    np.testing.assert_array_equal(sites.height_m, [[10, 25], [math.nan, 25], [6, math.nan]])
    assert sites.facing_deg == pytest.approx([270, math.degrees(math.atan2(35, -55)), 180])
    assert sites.on_wall.tolist() == [[True, False], [False, False], [False, False]]
    assert "'site-1' was in or against a wall, and was moved 0.80 m out" in layout.notes[0]
    assert "'site-2' is inside a building at 10 m" in layout.notes[1]


def test_a_site_inside_a_building_is_reported_by_its_row(tmp_path):
    write_sites(tmp_path, (45, 0, ""), (1.5, 10, ""), (19.9, 10, ""))
    with pytest.raises(InputError, match=r"row 3: site 'site-2' is inside way/1, which is 18 m high.*\n.*row 4"):
        lay_out([block(0, 0, 20, 20, 18), block(20, 0, 40, 20, 18)], *FROM_CSV, root=tmp_path)


def test_only_the_sites_in_the_area_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("irsplan.layout.site_file.MAX_SITES", 2)
    write_sites(tmp_path, (0, 0, 6), (9, 0, 6), *[(900, at, 6) for at in range(5)])
    assert len(read(tmp_path)) == 2
    write_sites(tmp_path, *[(0, at, 6) for at in range(3)])
    with pytest.raises(InputError, match="3 sites in the area, and the limit is 2"):
        read(tmp_path)
