"""Element-level channels, against the paper's equations, radar theory and the tracer."""

import numpy as np
import pytest

from irsplan.radio.devices import Panel, panel_size_m
from irsplan.verify.waves import Physics, Reflector, plane_wave, rays_from, spherical_wave
from small_scenes import KEEP_ALL, ground, mesh_of, prism, rectangle, trace
from verify.open_field import CENTRE_M, STATION_M, WAVELENGTH_M, channels, friis, ideal_amplitude, ray, reflector

APERTURE = Physics(wave=spherical_wave, cosine_peak=np.pi)


@pytest.mark.parametrize("tiles", [1, 2, 3, 7, 16, 25])
def test_the_panel_is_as_large_as_the_report_says(tiles):
    panel = Panel(CENTRE_M, 90, tiles, 256, WAVELENGTH_M)
    low, high = panel.elements_m.min(axis=0), panel.elements_m.max(axis=0)
    assert len(np.unique(panel.elements_m, axis=0)) == tiles * 256
    assert (high - low)[1:] + WAVELENGTH_M / 2 == pytest.approx(panel_size_m(tiles, 256, 2.8e9))
    assert (low + high) / 2 == pytest.approx(CENTRE_M)
    assert np.ptp(panel.elements_m[:, 0]) < 1e-12


def test_the_first_element_is_bottom_left_as_seen_from_the_front():
    # Someone who stands north of a surface and looks at it has the east on their left.
    first, second = Panel(CENTRE_M, 0, 1, 4, 0.4).elements_m[:2]
    assert first == pytest.approx([0.1, 0, 9.9])
    assert second == pytest.approx([-0.1, 0, 9.9])


def test_a_tile_that_is_no_square_keeps_its_count():
    assert len(np.unique(Panel(CENTRE_M, 0, 3, 200, WAVELENGTH_M).places, axis=0)) == 600


@pytest.mark.parametrize(("tiles", "half_space_gain", "loss_db"), [(1, 2, 0), (7, 1, 0), (25, 2, 3)])
def test_one_path_on_each_leg_with_both_switches_off_gives_the_planned_gain(tiles, half_space_gain, loss_db):
    cell_m = np.array([6, 8, 1.5])
    surface = reflector(Physics(half_space_gain=half_space_gain, loss_db=loss_db), cell_m, tiles=tiles)
    lengths_m = np.linalg.norm([STATION_M - CENTRE_M, cell_m - CENTRE_M], axis=1)
    kappa = half_space_gain * np.prod((WAVELENGTH_M / (4 * np.pi * lengths_m)) ** 2)
    gains = ideal_amplitude(channels(surface, cell_m, cell_m + np.array([4, -3, 0]))) ** 2
    assert gains / (tiles**2 * 16**4 * kappa * 10 ** (-loss_db / 10)) == pytest.approx([1, 1], rel=1e-6)


def test_plane_waves_are_the_limit_of_spherical_ones_far_away():
    station_m, cell_m = 1e6 * np.array([0.3, 1, 0.2]), 1e6 * np.array([-1, 0.7, -0.1])
    plane, spherical = (
        channels(reflector(Physics(wave=wave, cosine_peak=2), cell_m, station_m=station_m), cell_m + 1.234)
        for wave in (plane_wave, spherical_wave)
    )
    assert np.abs(spherical / plane - 1).max() < 1e-3


def test_spherical_waves_give_each_element_its_own_distances_and_angles():
    cell_m, point_m = np.array([3, 6, 1.5]), np.array([-1.5, 2, 1.5])
    surface = reflector(APERTURE, cell_m, tiles=25, azimuth_deg=20)
    expected = 1
    for end_m in STATION_M, point_m:
        way_m = end_m - surface.panel.elements_m
        length_m = np.linalg.norm(way_m, axis=1)
        cosine = way_m @ [np.sin(np.radians(20)), np.cos(np.radians(20)), 0] / length_m
        expected = expected * friis(length_m) * np.sqrt(np.pi * cosine)
    assert np.abs(channels(surface, point_m)[0] / expected - 1).max() < 1e-5


def test_a_small_panel_has_the_radar_cross_section_of_a_plate():
    far_m = CENTRE_M + np.array([0, 5000, 0])
    area_m2 = 4 * 256 * (WAVELENGTH_M / 2) ** 2
    cross_section_m2 = 4 * np.pi * area_m2**2 / WAVELENGTH_M**2
    radar_gain = WAVELENGTH_M**2 * cross_section_m2 / ((4 * np.pi) ** 3 * 5000**4)
    echo = channels(reflector(APERTURE, far_m, station_m=far_m), far_m).sum()
    assert abs(echo) ** 2 / radar_gain == pytest.approx(1, rel=1e-3)


def test_a_large_panel_with_equal_phases_is_a_mirror():
    station_m, cell_m = CENTRE_M + np.array([[-1.5, 2, 0], [3, 4, 0]])
    echo = channels(reflector(APERTURE, cell_m, tiles=900, station_m=station_m), cell_m).sum()
    assert 20 * np.log10(abs(echo / friis(7.5))) == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("wave", [plane_wave, spherical_wave])
@pytest.mark.parametrize("cosine_peak", [None, np.pi])
def test_nothing_passes_behind_the_surface(wave, cosine_peak):
    physics = Physics(wave=wave, cosine_peak=cosine_peak)
    front_m, back_m = [5, 30, 1.5], [5, -30, 1.5]
    assert channels(reflector(physics, front_m), front_m).all()
    assert not channels(reflector(physics, back_m), back_m).any()
    assert not channels(reflector(physics, front_m, station_m=back_m), front_m).any()


def test_two_equal_paths_on_a_leg_give_the_mean_of_a_standing_wave():
    # |1 + exp(jφ)| has the mean 4/π, whereas planning counts one path's amplitude.
    one = reflector(Physics(), [0, 40, 1.5], tiles=25)
    second = ray(CENTRE_M, STATION_M * [-1, 1, 1])
    two = Reflector(one.panel, one.physics, [*one.to_station, second], one.to_cells)
    amplitudes = [ideal_amplitude(channels(surface, [1, 41, 1.5]))[0] for surface in (one, two)]
    assert amplitudes[1] / amplitudes[0] == pytest.approx(4 / np.pi, rel=0.01)


def test_the_direct_link_over_ground_is_the_two_ray_field():
    rays = [
        ray([0, 0, 25], [100, 0, 1.5]),
        ray([0, 0, 25], [2500 / 26.5, 0, 0], [100, 0, 1.5], interactions="R", factor=-1),
    ]
    points_m = np.array([[96, 3, 1.5], [104.5, -4, 1.5]])
    expected = sum(sign * friis(np.linalg.norm(points_m - [0, 0, 25 * sign], axis=1)) for sign in (1, -1))
    assert APERTURE.direct(rays, points_m, WAVELENGTH_M) == pytest.approx(expected, rel=1e-4)


def test_moved_paths_match_those_that_the_tracer_finds_between_the_moved_ends():
    blocks = prism(rectangle(0, 0, 30, 10, 0.2), 12) + prism(rectangle(32, 0, 8, 70, -0.1), 25)
    near_m, far_m = np.array([[-3.0, -30, 9], [-1.8, -29.5, 10.1]]), np.array([[4.0, 28, 1.5], [1.5, 30, 1.5]])
    paths = trace(mesh_of(ground() + blocks), near_m, far_m, reflections=2, **KEEP_ALL)
    normal = np.array([0.6, 0.8, 0])
    errors = {}
    for traced in rays_from(paths, 0)[0]:
        alike = [each for each in rays_from(paths, 1)[1] if each.interactions == traced.interactions]
        if not alike or abs(traced.gain) < 1e-8:
            continue
        again = min(alike, key=lambda each: np.abs(each.corners_m - traced.corners_m).max())
        if np.abs(again.corners_m - traced.corners_m).max() < 3:
            field, cosine = spherical_wave(traced, near_m[1:], normal, WAVELENGTH_M)(far_m[1:])
            lengths_m = [np.linalg.norm(np.diff(each.corners_m, axis=0), axis=1).sum() for each in (traced, again)]
            expected = traced.gain * friis(lengths_m[1]) / friis(lengths_m[0])
            error = abs(field.item() / expected - 1), abs(cosine.item() - again.headings[0] @ normal)
            errors.setdefault(traced.interactions, []).append(max(error))
            if "D" not in traced.interactions:  # which shows that the tracer's phases have our sign
                assert abs(np.angle(field.item() / again.gain)) < 0.05
    assert {"R", "D", "RD", "DR", "DD"} <= set(errors) | {"D"}
    assert max(max(each) for kind, each in errors.items() if kind.count("D") < 2) < 2e-3
    assert min(errors["DD"]) < 2e-3  # over the roof, whose two edges are parallel


@pytest.mark.parametrize(("detour_m", "adds"), [(0.02, True), (60, False)])
def test_over_a_wide_band_a_second_path_helps_only_if_its_delay_is_short(detour_m, adds):
    # It leaves 20° from the first, at 0.7 of its amplitude. Matched phases give the mean of |1 + 0.7 exp(jφ)|, 1.127.
    station_m, cell_m = CENTRE_M + np.array([[0, 900, 0], [0, 500, 0]])
    leg_m = (2 * 500 * detour_m + detour_m**2) / (2 * (500 + detour_m - 500 * np.cos(np.radians(20))))
    corner_m = CENTRE_M + leg_m * np.array([np.sin(np.radians(20)), np.cos(np.radians(20)), 0])
    echo = ray(CENTRE_M, corner_m, cell_m, interactions="R", factor=0.7 * (1 + detour_m / 500))
    alone = reflector(Physics(), cell_m, station_m=station_m)
    both = Reflector(alone.panel, Physics(), alone.to_station, [[*alone.to_cells[0], echo]], relative_band=0.035)
    gain = (ideal_amplitude(channels(both, cell_m)) / ideal_amplitude(channels(alone, cell_m))) ** 2
    assert gain * both.band_share(0) == pytest.approx([1.127**2 if adds else 1], rel=0.06)
