"""Two diffractions against the Fresnel–Kirchhoff integral."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, special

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
    quad,
    rectangle,
    trace,
    wall,
)

TALL_M = 200


def kirchhoff_db(shape, r1, r2, r3, theta1_deg, theta2_deg):
    alpha = np.sqrt(r1 * r3 / ((r1 + r2) * (r2 + r3)))
    b1 = np.radians(theta1_deg) * np.sqrt(0.5j * WAVENUMBER * r1 * r2 / (r1 + r2))
    b2 = np.radians(theta2_deg) * np.sqrt(0.5j * WAVENUMBER * r2 * r3 / (r2 + r3))

    def double(w):
        def inner(x):
            return np.exp(-x * x - 2 * b1 * x) * special.erfcx(b2 - w * x) * np.sqrt(np.pi) / 2

        return integrate.quad(inner, 0, 20, complex_func=True, limit=400, points=[0.1, 1])[0]

    return decibels(np.sqrt(1 - alpha**2) * (double(alpha) - double(-alpha) * (shape == "one-wall")) / np.pi)


def plan_view(shape, r1, r2, r3, theta1_deg, theta2_deg):
    """The ray runs along x between the edges, and the obstacle lies to the south. Points are complex numbers."""
    source, receiver = -r1 * np.exp(1j * np.radians(theta1_deg)), r2 + r3 * np.exp(-1j * np.radians(theta2_deg))
    walls = [(0j, -5j), (r2 + 0j, r2 - 5j)] + [(0j, r2 + 0j)] * (shape == "one-wall")
    return source, receiver, walls


def traced_db(source, receiver, walls, material, length_m, kind=b"DD", mirrors=()):
    def standing(segments):
        return [t for a, b in segments for t in wall((a.real, a.imag), (b.real, b.imag), -TALL_M, TALL_M)]

    ends = [[point.real, point.imag, 0] for point in (source, receiver)]
    paths = trace(mesh_of(standing(walls), material, metal=standing(mirrors)), *ends, **KEEP_ALL)
    (gain,) = paths.gain[(paths.interactions == kind) & (np.abs(paths.length_m - length_m) < 1e-4)]
    return decibels(gain / free_space(length_m))


CASES = list(product(["two-edges", "one-wall"], [(80, 15, 40), (30, 70, 90)], [(0.1, 0.3), (0.5, 3), (5, 2), (8, 7)]))


@pytest.mark.parametrize(("shape", "lengths", "turns"), CASES)
def test_concrete_edges_match_fresnel_kirchhoff(shape, lengths, turns):
    found = traced_db(*plan_view(shape, *lengths, *turns), CONCRETE, sum(lengths))
    assert found == pytest.approx(kirchhoff_db(shape, *lengths, *turns), abs=1)


NEAR_GRAZING = [
    (shape, *lengths, *turns)
    for shape, lengths, turns in product(
        ["two-edges", "one-wall"], [(100, 20, 50), (60, 60, 60), (200, 10, 30)], [(0.2, 0.2), (1, 6), (4, 4)]
    )
]


@pytest.mark.parametrize("material", [CONCRETE, METAL])
def test_edges_of_any_material_near_grazing(material):
    found = [traced_db(*plan_view(*case), material, sum(case[1:4])) for case in NEAR_GRAZING]
    assert found == pytest.approx([kirchhoff_db(*case) for case in NEAR_GRAZING], abs=2)


def folded(case, before, between, after):
    """Fold the legs at metal mirrors, each set at 45° half way along its leg. The unfolded path stays the same."""
    source, receiver, walls = plan_view(*case)
    mirrors = []

    def fold(start, end):
        middle, along = (start + end) / 2, (end - start) / abs(end - start) * np.exp(0.25j * np.pi)
        mirrors.append((middle - 2 * along, middle + 2 * along))
        return lambda point: middle + along**2 * np.conj(point - middle)

    if before:
        source = fold(0j, source)(source)
    if after:
        receiver = fold(case[2] + 0j, receiver)(receiver)
    if between:
        image = fold(0j, case[2] + 0j)
        receiver, walls[1] = image(receiver), tuple(map(image, walls[1]))
        if after:
            mirrors[-2] = tuple(map(image, mirrors[-2]))
    return source, receiver, walls, mirrors


FOLDS = [fold for fold in product([0, 1], repeat=3) if any(fold)]


def folded_db(case, fold):
    source, receiver, walls, mirrors = folded(case, *fold)
    return traced_db(
        source, receiver, walls, CONCRETE, sum(case[1:4]), b"D".join(b"R" * count for count in fold), mirrors
    )


@pytest.mark.parametrize("fold", FOLDS)
def test_reflections_before_between_and_after_the_edges(fold):
    for shape in ["two-edges"] + ["one-wall"] * (not fold[1]):  # a mirror cannot stand in the middle of one wall
        case = (shape, 70, 30, 50, 0.4, 2)
        assert folded_db(case, fold) == pytest.approx(kirchhoff_db(*case), abs=1)


def test_edges_near_grazing_with_reflections():
    found = [folded_db(case, (1, case[0] == "two-edges", 1)) for case in NEAR_GRAZING]
    assert found == pytest.approx([kirchhoff_db(*case) for case in NEAR_GRAZING], abs=2)


def skew_screens(twist_deg):
    """Two thin screens across the x axis. The first ends at y = 0; the second is that one, twisted about the axis."""
    turn = np.exp(1j * np.radians(twist_deg))
    outline = np.array([-300j, 300j, -300 + 300j, -300 - 300j])
    return mesh_of(
        [t for x, shape in ((0, outline), (25, outline * turn)) for t in quad(*[(x, z.real, z.imag) for z in shape])],
        METAL,
    )


def near_axis(paths):
    return paths.take(paths.length_m < 200)


def test_crossed_edges_each_halve_the_field():
    paths = near_axis(trace(skew_screens(90), [-60, -0.01, -0.01], [70, -0.01, -0.01], **KEEP_ALL))
    assert decibels(paths.gain[paths.interactions == b"DD"][0] / free_space(130)) == pytest.approx(
        decibels(1 / 4), abs=0.3
    )


def test_the_gain_changes_smoothly_as_the_edges_twist():
    gains = []
    for twist_deg in np.linspace(0, 90, 19):
        paths = near_axis(
            trace(skew_screens(twist_deg), [-60, -2, -1], [70, -2, -2], rays=2000, reflections=0, **KEEP_ALL)
        )
        gains.append(decibels(paths.gain[paths.interactions == b"DD"][0]))
    assert np.abs(np.diff(gains)).max() < 1


@pytest.mark.parametrize("twist_deg", [0, 25, 60])
def test_the_total_field_is_continuous_where_the_second_edge_casts_its_shadow(twist_deg):
    """The first edge's ray grazes the second at (25, 0, 0), and on the lit side reaches the receiver by itself."""
    step = 0.004 * np.exp(1j * np.radians(twist_deg))
    receivers = [[70, side * step.real, side * step.imag] for side in (-1, 1)]
    paths = near_axis(trace(skew_screens(twist_deg), [-60, -3, 0], receivers, reflections=0, **KEEP_ALL))
    dark, lit = (paths.gain[paths.receiver == side] for side in (0, 1))
    assert len(lit) == len(dark) + 1
    assert lit.sum() == pytest.approx(dark.sum(), rel=0.03)


def test_a_receiver_behind_a_flat_roofed_block_is_reached_over_the_roof():
    block = mesh_of(ground() + prism(rectangle(0, 0, 12, 400), 10))
    ends = [-60, 3, 8], [50, -4, 1.5]
    assert len(trace(block, *ends, diffractions=1)) == 0
    paths = trace(block, *ends)
    assert paths.interactions[0] == b"DD"
    assert paths.vertices_m[:2, [0, 2]] == pytest.approx(np.array([[-6, 10], [6, 10]]))


def test_a_receiver_in_a_courtyard_is_reached_over_the_roof():
    wings = [rectangle(-15, 0, 10, 40), rectangle(15, 0, 10, 40), rectangle(0, -15, 20, 10), rectangle(0, 15, 20, 10)]
    house = mesh_of(ground() + [triangle for wing in wings for triangle in prism(wing, 9)])
    paths = trace(house, [-70, 1, 8], [4, 2, 1.5], reflections=0)
    assert paths.interactions[0] == b"DD"
    assert paths.vertices_m[:2, [0, 2]] == pytest.approx(np.array([[-20, 9], [-10, 9]]))


def test_a_metal_roof_carries_the_wave_that_concrete_does_not():
    """With the field across the edges, a conductor adds the image that a lossy roof subtracts: I(α) + I(−α)."""
    roof = mesh_of([], metal=prism(rectangle(0, 0, 20, 400), 0, bottom=-100))
    paths = trace(roof, [-70, 0, -0.01], [70, 0, -0.01], reflections=0)
    assert decibels(paths.gain[0] / free_space(140)) == pytest.approx(decibels(1 / 2), abs=0.3)
