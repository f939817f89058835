"""The search from the sources alone, against the full one."""

from dataclasses import replace

import numpy as np
import pytest

from irsplan.params.propagation import Trace
from irsplan.radio.links import Depth
from irsplan.radio.search import Ends, Search
from irsplan.tracing.scene import Scene
from small_scenes import FREQUENCY_HZ, KEEP_ALL, decibels, free_space, random_blocks, rectangle, same_bytes, town, trace

RING = np.array([[r * np.cos(turn), r * np.sin(turn), 1.5] for r in (5, 45, 70) for turn in np.arange(30) / 4.7])
GLANCE = {"glance": 2, "receiver_rays": 16, "diffractions": 1, "reflections": 3}


def named(paths):
    return dict(
        zip(zip(paths.receiver, paths.interactions, paths.length_m.round(6), strict=True), paths.gain, strict=True)
    )


@pytest.mark.parametrize("seed", range(4))
def test_its_paths_are_paths_of_the_full_search_and_carry_nearly_all_the_power(seed):
    scene, mast = town(random_blocks(seed, count=6)[0]), [60, 8, 20]
    full = trace(scene, mast, RING, diffractions=1, reflections=3, prune_db=60)
    quick = trace(scene, mast, RING, prune_db=12, **GLANCE)
    strong = full.link_gain()[0] > np.abs(free_space(np.linalg.norm(RING - mast, axis=1))) ** 2 / 1000
    found, every = named(quick.take(strong[quick.receiver])), named(full)
    assert {b"", b"R", b"D", b"DR"} <= set(quick.interactions.tolist())
    assert list(found.values()) == pytest.approx([every[path] for path in found], rel=1e-6)
    assert np.mean((quick.link_gain() > full.link_gain() / 2)[0, strong]) > 0.93


def test_the_edge_of_a_shadow_is_found_however_far_off_it_is_cast():
    """One tower, 400 m from the receivers, with the mast just behind it."""
    scene, receivers = town([(rectangle(0, 0, 6, 6), 60)]), [[400, y, 1.5] for y in range(-45, 46, 10)]
    full, quick = (trace(scene, [-20, 0, 30], receivers, **how) for how in ({"diffractions": 1}, GLANCE))
    assert not full.in_sight().any()
    assert quick.link_gain() == pytest.approx(full.link_gain(), rel=0.3, abs=0)


def test_a_link_does_not_depend_on_the_other_receivers(monkeypatch):
    scene, chosen = town(random_blocks(1, count=6)[0]), np.arange(0, 90, 7)
    whole = trace(scene, [60, 8, 20], RING, prune_db=20, **GLANCE)
    few = trace(scene, [60, 8, 20], RING[chosen], prune_db=20, **GLANCE)
    assert few.gain.tobytes() == whole.take(np.isin(whole.receiver, chosen)).gain.tobytes()
    monkeypatch.setattr("irsplan.tracing.scene._GLANCES_PER_BATCH", 300)
    assert same_bytes(whole, trace(scene, [60, 8, 20], RING, prune_db=20, **GLANCE))


@pytest.mark.parametrize("reflections", range(3))
def test_it_keeps_to_the_limits(reflections):
    scene, mast = town(random_blocks(2, count=6)[0]), np.array([60, 8, 20])
    search = GLANCE | KEEP_ALL | {"reflections": reflections, "glance": 3}
    every, shallow = trace(scene, mast, RING, **search), trace(scene, mast, RING, shadow_db=25, **search)
    assert np.char.count(every.interactions, b"R").max() == reflections
    below_db = decibels(free_space(np.linalg.norm(RING - mast, axis=1))[every.receiver] / every.gain)
    assert shallow.gain == pytest.approx(every.gain[below_db <= 25], rel=1e-6)
    assert below_db.max() > 25


@pytest.mark.parametrize("depth", [None, Depth(150, -np.inf)])
def test_in_a_town_mounts_are_traced_only_around_each_group_of_squares(depth, searches):
    """Two like quarters, 2 km apart, give the paths that each gives in the whole scene."""
    blocks, points = random_blocks(3, count=5)
    shifts = np.array([[-1000, 0, 0], [1000, 0, 0]])
    both = [(np.add(outline, shift[:2]).tolist(), height) for shift in shifts for outline, height in blocks]
    sites_m, cells_m = ((some[:, None] + shifts).reshape(-1, 3) for some in (points[:3], RING[::6]))
    scene, ends = Scene(town(both)), Ends(np.array([[0, 0, 200.0]]), sites_m, cells_m)
    search = Search(Trace(diffractions=1, reflections=2, rays=3000, max_range_m=500), FREQUENCY_HZ, depth=depth)
    local = replace(search, town="map").by_way_of_sites(scene, ends)[1]
    assert all(len(job.mesh.corners_m) < 0.6 * len(scene.mesh.corners_m) for job in searches[1:])
    whole = search.by_way_of_sites(scene, ends)[1]
    assert set(local.source % 2) == {0, 1}
    assert local.link_gain() == pytest.approx(whole.link_gain(), rel=1e-6, abs=0)
