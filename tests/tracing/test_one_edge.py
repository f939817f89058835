"""One diffraction against the exact solution for a metal wedge, and its continuity on concrete."""

import numpy as np
import pytest
from scipy import special

from irsplan.tracing.diffraction import erfcx
from small_scenes import (
    CONCRETE,
    KEEP_ALL,
    METAL,
    WAVENUMBER,
    decibels,
    free_space,
    ground,
    mesh_of,
    prism,
    rectangle,
    trace,
    wall,
)


def wedge(interior_deg, material, second_face_of_metal=False):
    """Two faces that meet in the z axis. The air runs anticlockwise from the face along +x."""
    far = 2000 * np.array([np.cos(np.radians(interior_deg)), -np.sin(np.radians(interior_deg))])
    first, second = wall((0, 0), (2000, 0), -900, 900), wall((0, 0), far, -900, 900) if interior_deg else []
    return mesh_of(first, material, metal=second) if second_face_of_metal else mesh_of(first + second, material)


def at(radius_m, angle_deg, z=0.0):
    return [radius_m * np.cos(np.radians(angle_deg)), radius_m * np.sin(np.radians(angle_deg)), z]


def diffracted_db(interior_deg, source_m, source_deg, receiver_m, receiver_deg, polarization):
    ends = at(source_m, source_deg), at(receiver_m, receiver_deg)
    paths = trace(wedge(interior_deg, METAL), *ends, polarization=polarization, diffractions=1, rays=1000)
    assert paths.interactions[0] == b"D"
    return decibels(paths.gain[0])


def eigenfunction_db(interior_deg, source_m, source_deg, receiver_m, receiver_deg, polarization):
    """Macdonald's series for a line source, taken relative to free space over the same length."""
    n = 2 - interior_deg / 180
    near, far = WAVENUMBER * min(source_m, receiver_m), WAVENUMBER * max(source_m, receiver_m)
    order = np.arange(int(n * (near + 120))) / n
    images = np.cos(order * np.radians(receiver_deg + source_deg)) * (-1 if polarization == "V" else 1)
    angular = np.cos(order * np.radians(receiver_deg - source_deg)) + images
    field = np.sum(np.where(order, 2, 1) * special.jv(order, near) * special.hankel2(order, far) * angular) / n / 2
    return decibels(2 * field / special.hankel2(0, near + far) * free_space(source_m + receiver_m))


@pytest.mark.parametrize("polarization", ["V", "H"])
@pytest.mark.parametrize(
    "case",
    [
        (90, 50, 40, 30, 220.5),
        (90, 70, 25, 20, 255),
        (45, 30, 80, 55, 300),
        (150, 45, 8, 25, 203),
        (0, 40, 60, 20, 330),
    ],
)
def test_metal_wedge_matches_the_eigenfunction_series(case, polarization):
    assert diffracted_db(*case, polarization) == pytest.approx(eigenfunction_db(*case, polarization), abs=0.1)


@pytest.mark.parametrize(
    ("interior_deg", "source_deg", "receiver_deg"),
    [(90, 30, 211), (90, 30, 225), (90, 10, 220), (90, 60, 260), (90, 20, 260), (30, 45, 240), (30, 100, 310),
     (140, 10, 195), (140, 15, 212)],
)  # fmt: skip
def test_metal_wedge_from_the_boundary_to_deep_shadow(interior_deg, source_deg, receiver_deg):
    for polarization in "VH":
        case = interior_deg, 60, source_deg, 40, receiver_deg, polarization
        assert diffracted_db(*case) == pytest.approx(eigenfunction_db(*case), abs=0.3)


@pytest.mark.parametrize("polarization", ["V", "H"])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("rise_m", [0, 35])
@pytest.mark.parametrize(
    ("source_deg", "boundary_deg"), [(40, 220), (40, 140), (130, 50), (130, 230), (235, 55), (235, 125), (5, 175)]
)
def test_the_total_field_is_continuous_across_boundaries(source_deg, boundary_deg, rise_m, mixed, polarization):
    receivers = [at(30, boundary_deg + step) for step in (-2e-3, 2e-3)]
    scene = wedge(90, CONCRETE, mixed)
    paths = trace(
        scene, at(50, source_deg, rise_m), receivers, polarization=polarization, diffractions=1, rays=1000, **KEEP_ALL
    )
    sides = [paths.gain[(paths.receiver == side) & (paths.length_m < 200)] for side in (0, 1)]
    assert abs(len(sides[0]) - len(sides[1])) == 1
    appearing = np.abs(paths.gain[np.char.count(paths.interactions, b"D") == 0]).min()
    direct = [free_space(np.linalg.norm(np.subtract(at(50, source_deg, rise_m), point))) for point in receivers]
    # The direct ray turns in phase between the two receivers, and has no part in a reflection boundary.
    if min(map(len, sides)) > 1 and abs(boundary_deg - source_deg) != 180:
        sides = [
            side - (np.arange(len(side)) == 0) * ray * (1 if polarization == "V" else -1)
            for side, ray in zip(sides, direct, strict=True)
        ]
    assert abs(sides[0].sum() - sides[1].sum()) < 0.01 * appearing


def test_the_field_of_a_nearly_flat_joint_vanishes_with_its_bend():
    gains = []
    for interior_deg in (179.9, 179):
        paths = trace(wedge(interior_deg, CONCRETE), at(50, 30), at(30, 110), diffractions=1, rays=1000, **KEEP_ALL)
        gains.append(decibels(paths.gain[(paths.interactions == b"D") & (paths.length_m < 81)][0]))
    assert gains[1] - gains[0] == pytest.approx(20, abs=0.5)


def test_edges_on_the_ground_or_between_touching_blocks_do_not_diffract():
    terrace = mesh_of(ground() + prism(rectangle(-5, 0, 10, 10), 12) + prism(rectangle(5, 0, 10, 10), 12))
    paths = trace(terrace, [-8, -30, 20], [6, -25, 2], diffractions=1, reflections=0, **KEEP_ALL)
    corners = paths.vertices_m
    assert len(corners) >= 3
    assert np.all(corners[:, 2] > 0.01)
    assert np.all(np.abs(corners[:, 0]) > 0.01)


@pytest.mark.parametrize("polarization", ["V", "H"])
def test_touching_blocks_of_two_heights_diffract_as_the_one_wedge_that_they_form(polarization):
    low, tall = (
        prism([(0, 0), at(900, start)[:2], at(900, start + 75)[:2]], top, -800)
        for start, top in ((210, 600), (285, 700))
    )
    ends = at(45, 8), at(25, 203)
    paths = trace(mesh_of(low + tall, METAL), *ends, polarization=polarization, diffractions=1, rays=1000)
    assert paths.interactions.tolist() == [b"D"]
    assert decibels(paths.gain[0]) == pytest.approx(eigenfunction_db(150, 45, 8, 25, 203, polarization), abs=0.1)


def test_erfcx_matches_scipy():
    rng = np.random.default_rng(0)
    points = 10 ** rng.uniform(-3, 3, 300) * np.exp(1j * rng.uniform(-np.pi / 2, np.pi / 2, 300))
    assert [erfcx(z) for z in points] == pytest.approx(special.erfcx(points), rel=1e-8)
