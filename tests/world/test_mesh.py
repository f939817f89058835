import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from shapely import affinity, box

from irsplan.world.meshing import mesh_solids
from irsplan.world.model import Solid
from world.mesh_checks import area, assert_sound, normals, union_volume, volume, winding_numbers


def solid(footprint, top, base=0):
    return Solid("way/1", footprint, top, base)


CUBE = solid(box(0, 0, 10, 10), 10)


@pytest.mark.parametrize(
    ("solids", "expected_volume", "expected_area"),
    [
        pytest.param([CUBE], 1000, 600, id="cube"),
        pytest.param([CUBE, CUBE, solid(box(2, 2, 4, 4), 5)], 1000, 600, id="hidden"),
        pytest.param([CUBE, solid(box(10, 2, 15, 6), 5)], 1100, 600 + 130 - 2 * 20, id="lean-to"),
        pytest.param([CUBE, solid(box(5, 5, 15, 15), 10)], 1750, 2 * 175 + 600, id="overlap"),
        pytest.param([CUBE, solid(box(5, 0, 15, 10), 12, 10)], 1200, 600 + 280 - 2 * 50, id="overhang"),
        pytest.param([solid(box(0, 0, 30, 30) - box(10, 10, 20, 20), 5)], 4000, 1600 + 600 + 200, id="courtyard"),
        pytest.param([CUBE, solid(box(0, 0, 10, 10), 14, 12)], 1200, 600 + 280, id="floating"),
    ],
)
def test_volume_and_area_are_those_of_the_union(solids, expected_volume, expected_area):
    mesh = mesh_solids(solids)
    assert_sound(mesh)
    assert (volume(mesh), area(mesh)) == pytest.approx((expected_volume, expected_area))


@pytest.mark.parametrize("gap_m", [0, 0.02, -0.02])
def test_a_terrace_of_equal_houses_is_one_box(gap_m):
    houses = [solid(box(10 * n, 0, 10 * n + 10 - gap_m, 10), 9 + n / 100) for n in range(3)]
    mesh = mesh_solids([solid(affinity.rotate(h.footprint, 27, (0, 0)), h.height_m) for h in houses])
    assert (len(np.unique(mesh.reshape(-1, 3), axis=0)), len(mesh)) == (8, 12)


def test_a_wall_stays_straight_where_a_neighbour_almost_touches_it():
    mesh = mesh_solids([CUBE, solid(box(10.03, 2, 15, 6), 5)])
    facing_east = mesh[normals(mesh)[:, 0] > 0]
    assert set(facing_east[:, :, 0].ravel()) == {10, 15}


@pytest.mark.parametrize(
    "other",
    [
        solid(box(10, 10, 20, 20), 6),
        solid(box(10, 0, 20, 10), 15, 10),
        solid(shapely.Polygon([(10, 5), (20, 4), (20, 6)]), 6),
    ],
)
def test_solids_that_touch_along_a_line_are_joined(other):
    mesh = mesh_solids([CUBE, other])
    assert_sound(mesh)
    assert volume(mesh) == pytest.approx(union_volume([CUBE, other]), abs=3)


@st.composite
def blocks(draw):
    """Shapes on a coarse lattice, so that they often share walls, corners and heights; then nudged and turned."""
    spots, nudges = st.integers(0, 5).map(lambda n: 4 * n), st.sampled_from([0, 0, 0.004, -0.03, 0.07])
    angle, solids = draw(st.sampled_from([0, 17, 45])), []
    for _ in range(draw(st.integers(1, 7))):
        x, y, base = draw(spots), draw(spots), draw(st.sampled_from([0, 0, 3, 6]))
        shapes = [
            box(x, y, x + 4, y + 8),
            box(x, y, x + 12, y + 12) - box(x + 4, y + 4, x + 8, y + 8),
            shapely.Point(x, y).buffer(4, quad_segs=3),
            shapely.Polygon([(x, y), (x + 16, y + 4), (x + 4, y + 4)]),
        ]
        footprint = affinity.translate(draw(st.sampled_from(shapes)), 200 + draw(nudges), draw(nudges))
        solids.append(
            solid(affinity.rotate(footprint, angle, (0, 0)), base + draw(st.sampled_from([3, 3.01, 9])), base)
        )
    return solids


@settings(max_examples=80)
@given(blocks())
@example([solid(shapely.Polygon([(0, 0), (side * 9, side), (side * 9, 0)]), 5) for side in (1, -1)])
def test_any_block_gives_the_closed_surface_of_its_union(solids):
    mesh = mesh_solids(solids)
    assert_sound(mesh)
    assert volume(mesh) == pytest.approx(union_volume(solids), abs=0.04 * area(mesh))
    footprints = np.array([one.footprint for one in solids])[:, None]
    low, high = np.reshape(shapely.total_bounds(footprints), (2, 2))
    points = np.random.default_rng(0).uniform([*low, 0], [*high, 0], (60, 3))
    points[:, 2] = np.resize([1.5, 4.5, 7.5, 10.5, 13.5], 60)
    points = points[shapely.distance(shapely.boundary(footprints), shapely.points(points[:, :2])).min(axis=0) > 0.4]
    between = [(one.min_height_m < points[:, 2]) & (points[:, 2] < one.height_m) for one in solids]
    inside = (shapely.contains_xy(footprints, points[:, 0], points[:, 1]) & between).any(axis=0)
    assert winding_numbers(mesh, points) == pytest.approx(inside.astype(float), abs=1e-6)
    assert np.array_equal(mesh, mesh_solids(solids[::-1]))
