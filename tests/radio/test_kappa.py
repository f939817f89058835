"""β and κ against values worked out by hand."""

import numpy as np
import pytest

from irsplan.layout.model import Cells, Layout, Sectors, Sites
from irsplan.layout.mounts import state_azimuths
from irsplan.params.layout import Mounts
from irsplan.params.propagation import Propagation, Trace
from irsplan.radio.antennas import Pattern
from irsplan.radio.kinds import KINDS, hears
from irsplan.radio.laws import Legs, PaperLaw
from irsplan.radio.links import Links, Medium, RadioModel
from irsplan.radio.search import Ends, Search
from irsplan.radio.street import Street
from irsplan.tracing.paths import table_of_source
from irsplan.tracing.scene import Scene
from small_scenes import WAVELENGTH_M, mesh_of, wall

STATION, SITE = np.array([0.0, 100, 10]), np.array([0.0, 0, 10])  # so θ = 0 faces north


def layout_of(*cells_m, on_wall=False, sectors_m=STATION[None]):
    number = np.arange(1, len(cells_m) + 1)
    cells = Cells.at(number, number, np.array(cells_m, float))
    sites = Sites(
        *(np.array(["s"]), SITE[None, :2], np.array([[10.0, np.nan]]), np.zeros(1), np.full((1, 2), on_wall)),
        *(np.zeros(1), np.array(["wall" if on_wall else "mast"]), np.array(["file"])),
    )
    return Layout(Sectors(np.array(list("abc"[: len(sectors_m)])), sectors_m, sectors_m[:, 2]), cells, cells, sites)


def paths(source, receiver, rays):
    """Paths that each bounce once, 20 m from the site. `rays` maps that point's azimuth to the path's power."""
    azimuth = np.radians(list(rays))
    bounces = SITE + 20 * np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    points = np.array([[source, bounce, receiver] for bounce in bounces], float).reshape(-1, 3, 3)
    gains = np.sqrt(list(rays.values())) * np.exp(1j * np.arange(len(rays)))
    return table_of_source(
        source, np.array([receiver]), np.zeros(len(rays), int), gains, np.full(len(rays), b"R"), points
    )


def legs_of(layout, links, orientations_deg=(0,), own_azimuths_deg=None, model="ideal"):
    radio = RadioModel(
        Medium(Street(Propagation(model=model), 2.8e9), prune_db=6), [Pattern()] * len(layout.sectors.sector_id)
    )
    return Legs(layout, links, radio, state_azimuths(layout.sites, orientations_deg, Mounts(), own_azimuths_deg or {}))


def tables_of(legs, kinds=(), law=None):
    """Return the gains of the sites that are candidates."""
    further = {name: values for kind in kinds for name, values in KINDS[kind].legs(legs).items()}
    gains = legs.gains(law or PaperLaw(), **further)
    return gains.part(site=hears(legs, gains, kinds) > 1e-12)


def table(inward, onward, **options):
    return tables_of(legs(inward, onward, **options))


def legs(inward, onward, on_wall=False, **options):
    cell = np.array([5.0, 40, 1.5])
    links = Links(
        paths(STATION, cell, {10: 1e-10, 200: 3e-10}), paths(STATION, SITE, inward), paths(SITE, cell, onward)
    )
    return legs_of(layout_of(cell, on_wall=on_wall), links, **options)


def close_to(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def test_beta_sums_powers_and_kappa_multiplies_means_with_one_factor_of_two():
    gains = table({0: 4e-8, 40: 2e-8}, {-20: 2e-7, 20: 2e-7, 60: 5e-7})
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
    assert len(table({0: 0.5e-12, 180: 1e-12}, {0: 1e-7}).kappa) == 0


@pytest.mark.parametrize(
    ("inward", "reason"),
    [
        ({}, "no path reaches it"),
        ({0: 1e-13}, "its gain is -130 dB, and sites.min_gain_db is -120"),
        ({170: 1e-8}, "it faces 0°, away from the signal, which arrives from 170°"),
    ],
)
def test_a_site_that_is_no_candidate_gets_the_true_reason(inward, reason):
    assert legs(inward, {0: 1e-7}).why_deaf(0, -120) == reason


def test_a_strong_path_behind_a_surface_prunes_those_in_front_only_in_the_papers_model():
    inward, onward = {0: 1e-9, 20: 1e-10, 180: 1e-7}, {0: 1e-7}
    assert not table(inward, onward).kappa.any()
    assert table(inward, onward, model="street").kappa[0, 0, 0] == close_to([1e-9 * 2 * 1e-7])


def test_a_small_cell_needs_no_feed_and_sums_its_paths_in_all_directions():
    gains = tables_of(legs({}, {0: 1e-7, 180: 2e-7}), kinds={"small-cell"})
    assert gains.legs["onward_sum"][0, 0] == close_to([3e-7])


def test_a_site_that_hears_only_from_behind_is_a_candidate_for_a_repeater():
    from_behind = legs({180: 1e-8}, {0: 1e-7})
    assert (len(tables_of(from_behind).kappa), len(tables_of(from_behind, kinds={"repeater"}).kappa)) == (0, 1)


def test_a_repeater_aims_at_its_strongest_path_and_is_3_db_down_at_half_its_beamwidth():
    gains = tables_of(legs({40: 4e-8, 72.5: 3e-8}, {-32.5: 1e-7}), kinds={"repeater", "active-surface"})
    assert gains.legs["repeater_feed"][0, 0, 0, 0] == pytest.approx(4e-8 + 3e-8 * 10**-0.3, rel=1e-6, abs=0)
    assert gains.legs["repeater_onward"][0, 0, 0] == close_to([1e-7 * 10**-0.3])
    assert gains.legs["feed_sum"][0, 0, 0, 0] == close_to(7e-8)


def test_traced_in_free_space_kappa_is_twice_the_product_of_two_friis_gains():
    layout, far_away = layout_of([30, 40, 10], [0, -50, 10]), mesh_of(wall((900, 0), (901, 0), 0, 1))
    links = Search(Trace(rays=1000), 2.8e9).paths(Scene(far_away), Ends.of(layout))
    gains = tables_of(legs_of(layout, links))
    at_one_metre = (WAVELENGTH_M / (4 * np.pi)) ** 2
    assert gains.beta == close_to([at_one_metre / (30**2 + 60**2), at_one_metre / 150**2])
    assert gains.kappa[0, 0, 0] == close_to([2 * at_one_metre**2 / (100 * 50) ** 2, 0])
