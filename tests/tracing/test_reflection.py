"""Direct and reflected paths against the textbook."""

import numpy as np
import pytest

from irsplan.radio.antennas import SectorAntenna
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import TraceSettings
from small_scenes import (
    CONCRETE,
    KEEP_ALL,
    WAVELENGTH_M,
    decibels,
    free_space,
    fresnel,
    ground,
    mesh_of,
    prism,
    rectangle,
    trace,
    wall,
)


def test_free_space_is_friis():
    paths = trace(mesh_of([]), [0, 0, 10], [60, 80, 10])
    assert paths.interactions.tolist() == [b""]
    assert decibels(paths.gain[0]) == pytest.approx(-81.39, abs=0.01)  # 32.45 + 20 lg 2800 + 20 lg 0.1
    assert paths.gain[0] == pytest.approx(free_space(100), rel=1e-9)
    assert paths.departure[0] == pytest.approx([0.6, 0.8, 0])
    assert paths.arrival[0] == pytest.approx([-0.6, -0.8, 0])


@pytest.mark.parametrize("polarization", ["V", "H"])
def test_two_ray_ground(polarization):
    paths = trace(mesh_of(ground()), [0, 0, 25], [100, 0, 1.5], polarization=polarization, **KEEP_ALL)
    length = np.hypot(100, 26.5)
    te, tm = fresnel(CONCRETE, 26.5 / length)
    assert paths.interactions.tolist() == [b"", b"R"]
    assert paths.vertices_m[0] == pytest.approx([100 * 25 / 26.5, 0, 0])
    expected = (tm if polarization == "V" else te) * free_space(length) / free_space(np.hypot(100, 23.5))
    assert paths.gain[1] / paths.gain[0] == pytest.approx(expected, rel=1e-6)


def test_nothing_is_reflected_at_brewsters_angle():
    glass = mesh_of(ground(), material=(4.0, 1e-6, 1e6))
    paths = trace(glass, [0, 0, 10], [40, 0, 10], **KEEP_ALL)  # tan θ = 2 = √ε
    assert decibels(paths.gain[1] / paths.gain[0]) < -100


def test_a_half_wave_slab_is_transparent():
    pane = mesh_of(wall((10, -5), (10, 5), 0, 20), material=(4.0, 0.0, WAVELENGTH_M / 4))
    paths = trace(pane, [0, 0, 10], [5, 0, 10], diffractions=0, floor_db=-200, prune_db=200)
    assert paths.interactions.tolist() == [b""]


def test_a_street_gives_two_images_of_each_order_up_to_the_limit():
    street = mesh_of([], metal=wall((-99, -5), (99, -5), -50, 50) + wall((-99, 5), (99, 5), -50, 50))
    paths = trace(street, [0, 1, 0], [30, 2, 0], diffractions=0, **KEEP_ALL)
    images = [10 * k + (-1) ** k for k in range(-8, 9)]
    assert np.sort(paths.length_m) == pytest.approx(np.sort(np.hypot(30, np.array(images) - 2)))
    assert np.abs(paths.gain) == pytest.approx(np.abs(free_space(paths.length_m)), rel=0.01)


def test_nothing_passes_through_a_wall():
    block = mesh_of(ground() + prism(rectangle(0, 0, 20, 20), 15))
    assert len(trace(block, [-40, 3, 10], [1, 2, 1.5], **KEEP_ALL)) == 0


def test_pruning_and_the_floor():
    field = mesh_of(ground())
    reflected_db = decibels(
        fresnel(CONCRETE, 26.5 / np.hypot(100, 26.5))[1] * np.hypot(100, 23.5) / np.hypot(100, 26.5)
    )
    counts = [len(trace(field, [0, 0, 25], [100, 0, 1.5], prune_db=-reflected_db + more)) for more in (-0.01, 0.01)]
    assert counts == [1, 2]
    assert len(trace(field, [0, 0, 25], [100, 0, 1.5], floor_db=-81)) == 0


def test_sector_pattern_of_tr_38_901():
    antenna = SectorAntenna(azimuth_deg=90, downtilt_deg=0, peak_gain_dbi=17)
    half = np.radians(32.5)
    directions = np.array([[1, 0, 0], [np.cos(half), np.sin(half), 0], [np.cos(half), 0, np.sin(half)], [-1, 0, 0]])
    assert decibels(antenna.amplitude(directions)) == pytest.approx([17, 14, 14, -13])
    tilted = SectorAntenna(azimuth_deg=0, downtilt_deg=30)
    assert decibels(tilted.amplitude(np.array([[0, 0.75**0.5, -0.5]]))) == pytest.approx([8])


def test_the_antenna_applies_before_pruning():
    """Aimed at a wall behind it, the antenna makes the reflection the only path that is kept."""
    scene = Scene(mesh_of(wall((-10, -20), (-10, 20), -20, 20)))
    settings = TraceSettings(rays=1000, diffractions=0)
    assert scene.paths(settings, [0, 0, 0], [30, 0, 0]).interactions.tolist() == [b""]
    paths = scene.paths(settings, [0, 0, 0], [30, 0, 0], antenna=SectorAntenna(azimuth_deg=270))
    assert paths.interactions.tolist() == [b"R"]
    assert decibels(paths.gain[0]) == pytest.approx(8 + decibels(fresnel(CONCRETE, 1.0)[0] * free_space(50)))


def test_links_beyond_the_range_are_skipped():
    paths = Scene(mesh_of(ground())).paths(
        TraceSettings(rays=1000), [0, 0, 9], [[50, 0, 9], [70, 0, 9]], max_range_m=60
    )
    assert set(paths.receiver) == {0}
