import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from irsplan.errors import InputError
from irsplan.layout.build import extra_sites
from irsplan.layout.model import Sites, site_points
from irsplan.layout.mounts import Terms, fit_binds, fits, mount_remarks, room_of, state_azimuths, terms_of
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.site_file import ListedSite, read_site_list
from irsplan.layout.sites import Candidate, stack_sites
from irsplan.params.layout import Mounts
from irsplan.world.model import Lamp, World
from layout.towns import block, lay_out, layout_in, plane, town_params

HOUSE = block(-40, 20, -20, 30, 12)
FROM_CSV = ("sites.rule=file", "sites.file=sites.csv")


def one_site(x, y, height_m, ground_z_m=0.0):
    heights_m = np.array([[height_m, math.nan]])
    place = np.array(["s"]), np.array([[x, y]], float), heights_m, np.zeros(1), heights_m < 0, np.array([ground_z_m])
    return Sites(*place, np.array(["pole"]), np.array(["file"]))


def room(world, x, y, height_m, azimuth_deg):
    site = one_site(x, y, height_m, float(world.ground_m([x, y])))
    return room_of(world, site, np.array([[azimuth_deg]], float))[0, 0, 0]


def by_id(sites, name):
    return dict(zip(sites.site_id.tolist(), getattr(sites, name).tolist(), strict=True))


def test_a_listed_site_is_on_a_wall_a_roof_or_an_existing_pole_unless_it_says_otherwise(tmp_path):
    rows = [
        "wall,-30,30.3,8,",
        "roof,-30,25,14,",
        "lamp,0,0,6,",
        "new,9,0,6,New mast",
        "post,-25,30.6,6,lamp post",
        "odd,5,5,6,tree",
    ]
    (tmp_path / "sites.csv").write_text("\n".join(["id,x_m,y_m,height,mount", *rows]))
    sites = lay_out([HOUSE], *FROM_CSV, root=tmp_path).sites
    assert sites.mount.tolist() == ["wall", "roof", "pole", "mast", "pole", "pole"]
    assert by_id(sites, "facing_deg")["post"] == pytest.approx(math.degrees(math.atan2(70, -75.6)))
    assert "'tree'" in read_site_list(tmp_path, town_params(*FROM_CSV)).account.notes[0]
    assert fit_binds(sites).all()


def test_a_far_corner_is_a_new_mast_unless_it_is_above_a_roof():
    sites = lay_out([block(-42, 38, -38, 42, 9)]).sites
    assert {name for name, mount in by_id(sites, "mount").items() if mount != "mast"} == {"r2c2"}
    assert by_id(sites, "mount")["r2c2"] == "roof"
    assert not fit_binds(sites).any()


def test_walls_a_list_and_lamps_combine_and_the_list_keeps_a_shared_spot(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "id,x_m,y_m,height\nmine,-35.1,30.3,10\nagain,-35.1,30.3,10\nlower,-35.1,30.3,5"
    )
    lamps = [
        Lamp("node/1", -10, 10, 8),
        Lamp("node/2", -12, 40, math.nan),
        Lamp("node/far", 45, -45, 8),
        Lamp("node/low", -9, 9, 1),
        Lamp("node/in", -30, 25, 8),
    ]
    params = town_params("sites={rule: facade, also: [file, lamps], file: sites.csv}")
    layout = layout_in(World([HOUSE], lamps=lamps), params, tmp_path)
    sites = layout.sites
    assert sites.site_id[:4].tolist() == ["mine", "lower", "node/1", "node/2"]
    assert sites.rule.tolist() == ["file"] * 2 + ["lamps"] * 2 + ["facade"] * 5
    assert sites.height_m[2:4, 0].tolist() == [8, 6]
    assert sites.mount[2:4].tolist() == ["pole", "pole"]
    assert "'again at 10 m, beside mine'" in layout.notes[-1]
    points_m = site_points(sites)
    assert (np.linalg.norm(points_m[:, None] - points_m, axis=2) + np.eye(len(points_m))).min() >= 0.5


def test_a_map_without_lamps_says_so():
    assert "no street lamp" in lay_out([], "sites.rule=lamps").notes[-1]


def test_each_mount_has_its_own_turns_with_the_least_where_the_baseline_looks():
    facings = {"wall": 90, "pole": 0, "mast": 180}
    asked = [Candidate(mount[0], (0, 0), [1], facing, [True], mount, "file") for mount, facing in facings.items()]
    sites = stack_sites(Obstacles(World([])), asked)
    mounts = Mounts(wall={"orientations_deg": [0]}, pole={"orientations_deg": [0, 90]})
    expected = [[math.nan, 90, math.nan, math.nan], [280, 10, 110, 200], [150, 180, 210, math.nan]]
    np.testing.assert_array_equal(state_azimuths(sites, [30, 0, -30], mounts, {"p": (10, 200)}), expected)


def test_a_rows_terms_override_its_mounts(tmp_path):
    rows = "id,x_m,y_m,cost,max_tiles,kinds,annual_rent", "a,0,0,0,4,Small cell; repeaters,7", "b,5,0,,,,"
    (tmp_path / "sites.csv").write_text("\n".join(rows))
    listed = read_site_list(tmp_path, town_params(*FROM_CSV)).sites
    mounts = Mounts(pole={"cost": 2, "kinds": ["small-cell"], "yearly_cost": 3}, roof={"cost": 9})
    assert terms_of(["a", "b", "c"], ["pole", "pole", "wall"], mounts, listed) == {
        "a": Terms(0, 4, ("small-cell", "repeater"), 7),
        "b": Terms(2, None, ("small-cell",), 3),
        "c": Terms(),
    }
    assert terms_of(["b"], [""], mounts, listed) == {"b": Terms()}
    assert mount_remarks(mounts, ["pole"]) == ["mounts.roof is not used, as no candidate site is on a roof."]


@pytest.mark.parametrize(("cells", "cause"), [("1e308,", r"to 1e\+12"), (",repeeter", "Did you mean repeater")])
def test_an_absurd_cost_and_an_unknown_kind_are_refused(tmp_path, cells, cause):
    (tmp_path / "sites.csv").write_text(f"x_m,y_m,cost,kinds\n0,0,{cells}\n")
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        read_site_list(tmp_path, town_params(*FROM_CSV))


@pytest.mark.parametrize(
    ("place", "largest"),
    [
        ((-30, 30.3, 8, 30), (2 * 0.3 / math.sin(math.radians(30)), 3)),  # turned, its edge meets the wall
        ((-30, 30.3, 2, 0), (64, 4)),  # flat on the wall, it meets the ground
        ((-30, 25, 13.5, 0), (64, 3)),  # the roof
        ((-43, 25, 8, 0), (6, 16)),  # a wall to the side, and the ground
    ],
)
def test_the_largest_panel_by_hand(place, largest):
    width_m, height_m = largest
    taller = place[3] == 30
    sizes = ([width_m, width_m + 0.01, width_m], [height_m, height_m, height_m + 0.01])
    assert fits(room(World([HOUSE]), *place), *sizes).tolist() == [True, False, taller]


def test_a_panel_may_be_wide_or_tall_beside_a_lower_roof_but_not_both():
    assert fits(room(World([HOUSE]), -42, 25, 13, 0), [10, 4, 4.1], [2, 10, 2.1]).tolist() == [True, True, False]


def test_on_a_slope_the_uphill_corner_meets_the_ground():
    hill = World([], ground=plane(500, 0.5))
    assert fits(room(hill, 0, 0, 3, 0), [4, 4], [4, 4.1]).tolist() == [True, False]
    assert fits(room(hill, 0, 0, 3, 90), [20], [6]).all()


def test_a_state_that_a_site_lacks_has_no_room_and_no_size_needs_none():
    room_m = room_of(World([]), one_site(0, 0, 5), np.array([[0, math.nan]]))
    assert fits(room_m, [1, math.nan], [1, math.nan])[0].tolist() == [
        [[True, True], [False, True]],
        [[False, True]] * 2,
    ]


_SPANS = st.tuples(st.integers(-9, 8), st.integers(-9, 8), st.integers(1, 14), st.sampled_from([0, 0, 11]))


@settings(max_examples=25)
@given(st.lists(_SPANS, max_size=6), st.integers(0, 359))
def test_fit_agrees_with_sampling_the_panel(spans, azimuth_deg):
    solids = [block(x, y, x + 3, y + 3, base + top, base) for x, y, top, base in spans]
    sizes = np.array([(width, height) for width in (1.1, 3.1, 7.1, 15.1) for height in (1.3, 4.3, 9.3, 19.3)])
    azimuth, room_m = math.radians(azimuth_deg), room(World(solids), 0.13, 0.27, 9.5, azimuth_deg)
    merged = len(np.unique(room_m[:, 1])) == 4
    for (width, height), fitting in zip(sizes, fits(room_m, *sizes.T), strict=True):
        along = np.linspace(-width / 2, width / 2, 4001)
        x, y = 0.13 + along * math.cos(azimuth), 0.27 - along * math.sin(azimuth)
        level = [one for one in solids if one.min_height_m < 9.5 + height / 2 and one.height_m > 9.5 - height / 2]
        free = height < 19 and not any(shapely.contains_xy(one.footprint, x, y).any() for one in level)
        assert fitting == free or (merged and free)


def test_a_planners_rows_become_sites():
    obstacles, sectors = Obstacles(World([HOUSE])), lay_out([HOUSE]).sectors
    rows = [ListedSite("a", (-30, 29.8), (8,), place="plan.csv, row 2"), ListedSite("b", (0, 0), (6,))]
    extra, _ = extra_sites(obstacles, sectors, rows)
    assert site_points(extra).tolist() == [[-30, 30.2, 8], [0, 0, 6]]
    with pytest.raises(InputError, match="row 3: site 'c' is inside way/1"):
        extra_sites(obstacles, sectors, [ListedSite("c", (-30, 25), (8,), place="plan.csv, row 3")])
    with pytest.raises(InputError, match="cannot share one spot: 'd at 6 m, beside b'"):
        extra_sites(obstacles, sectors, [*rows, ListedSite("d", (0.1, 0), (6,))])
