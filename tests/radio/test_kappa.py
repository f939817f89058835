"""β and κ against values worked out by hand."""

import numpy as np
import pytest

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Cells, Layout, Sites
from irsplan.params.network import Antenna
from irsplan.params.plan import Surface
from irsplan.params.trace import Trace
from irsplan.radio.kappa import gain_table
from irsplan.radio.links import Links
from irsplan.radio.survey import Survey
from irsplan.tracing.paths import table_of_source
from irsplan.tracing.tracer import Tracer
from small_scenes import WAVELENGTH_M, mesh_of, wall

STATION, SITE = np.array([0.0, 100, 10]), np.array([0.0, 0, 10])  # so θ = 0 faces north


def layout_of(*cells_m):
    number, no = np.arange(1, len(cells_m) + 1), np.zeros(len(cells_m), bool)
    cells = Cells(number, number, np.array(cells_m, float), no, no)
    sites = Sites(np.array(["s"]), SITE[None, :2], np.array([[10.0, np.nan]]), np.zeros(1), np.zeros((1, 2), bool))
    return Layout(STATION, cells, cells, sites)


def paths(source, receiver, rays):
    """Paths that each bounce once, 20 m from the site. `rays` maps that point's azimuth to the path's power."""
    azimuth = np.radians(list(rays))
    bounces = SITE + 20 * np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    points = np.array([[source, bounce, receiver] for bounce in bounces], float).reshape(-1, 3, 3)
    gains = np.sqrt(list(rays.values())) * np.exp(1j * np.arange(len(rays)))
    return table_of_source(
        source, np.array([receiver]), np.zeros(len(rays), int), gains, np.full(len(rays), b"R"), points
    )


def table(inward, onward, orientations_deg=(0,), min_gain_db=-120, **options):
    cell = np.array([5.0, 40, 1.5])
    links = Links(
        paths(STATION, cell, {10: 1e-10, 200: 3e-10}), paths(STATION, SITE, inward), paths(SITE, cell, onward)
    )
    surface = Surface(orientations_deg=orientations_deg)
    return gain_table(layout_of(cell), links, surface, min_gain_db=min_gain_db, frame=LocalFrame(0, 0), **options)


def close_to(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def test_beta_sums_powers_and_kappa_multiplies_means_with_one_factor_of_two():
    gains = table({0: 4e-8, 40: 2e-8}, {-20: 1e-7, 20: 2e-7, 60: 6e-7})
    assert gains.beta == close_to([4e-10])
    assert gains.kappa.ravel() == close_to([3e-8 * 2 * 3e-7, 0])


def test_a_ray_behind_the_surface_counts_in_neither_sum_nor_mean():
    assert table({0: 4e-8, 120: 9e-8}, {30: 1e-7, 180: 3e-7}).kappa[0, 0, 0] == close_to([4e-8 * 2 * 1e-7])
    assert not table({0: 4e-8}, {100: 1e-7}).kappa.any()


@pytest.mark.parametrize("azimuth_deg", [90, -90])
def test_a_ray_in_the_plane_of_the_surface_is_not_in_front(azimuth_deg):
    assert not table({0: 4e-8}, {azimuth_deg: 1e-7}).kappa.any()


def test_a_positive_turn_is_anticlockwise_so_from_north_it_faces_west():
    gains = table({0: 4e-8}, {-100: 1e-7}, orientations_deg=(0, 30, -30))
    assert gains.site_azimuth_deg.tolist() == [[0, 330, 30]]
    assert gains.kappa[0, 0, :, 0] == close_to([0, 8e-15, 0])


def test_a_turn_starts_from_each_of_a_sites_own_azimuths():
    gains = table({60: 4e-8}, {150: 1e-7}, orientations_deg=(0, 45), own_azimuths_deg={"s": [90, 270]})
    assert gains.site_azimuth_deg.tolist() == [[90, 45, 270, 225]]
    assert gains.kappa[0, 0, :, 0] == close_to([8e-15, 0, 0, 0])


def test_a_site_is_a_candidate_only_if_it_hears_the_base_station_from_the_front():
    assert len(table({0: 2e-12}, {0: 1e-7}).kappa) == 1
    assert len(table({0: 0.5e-12, 180: 1e-8}, {0: 1e-7}).kappa) == 0


def test_traced_in_free_space_kappa_is_twice_the_product_of_two_friis_gains():
    layout, far_away = layout_of([30, 40, 10], [0, -50, 10]), mesh_of(wall((900, 0), (901, 0), 0, 1))
    links = Survey(Tracer(far_away), Trace(rays=1000), Antenna()).links(layout)
    gains = gain_table(layout, links, Surface(orientations_deg=(0,)), min_gain_db=-120, frame=LocalFrame(0, 0))
    at_one_metre = (WAVELENGTH_M / (4 * np.pi)) ** 2
    assert gains.beta == close_to([at_one_metre / (30**2 + 60**2), at_one_metre / 150**2])
    assert gains.kappa[0, 0, 0] == close_to([2 * at_one_metre**2 / (100 * 50) ** 2, 0])
