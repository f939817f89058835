"""The search against an exhaustive one, and the properties that every trace has."""

from itertools import pairwise, product

import numpy as np
import pytest
from agreement import Locator

from irsplan.params.propagation import Trace
from irsplan.radio.search import Ends, Search
from irsplan.store import Store
from irsplan.tracing.field import route_gains
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import dominant
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import TraceSettings
from small_scenes import FREQUENCY_HZ, KEEP_ALL, decibels, free_space, mesh_of, random_blocks, same_bytes, town, trace

UP = np.array([0.0, 0, 1])


def faces_and_edges(blocks):
    """Faces are (corner, side, side) rectangles, and edges are (start, end)."""
    faces, edges = [(np.array([-300.0, -300, 0]), np.array([600.0, 0, 0]), np.array([0, 600.0, 0]))], []
    for outline, height in blocks:
        base = [np.array([*corner, 0]) for corner in outline]
        faces.append((base[0] + height * UP, base[1] - base[0], base[3] - base[0]))
        for a, b in pairwise([*base, base[0]]):
            faces.append((a, b - a, height * UP))
            edges += [(a, a + height * UP), (a + height * UP, b + height * UP)]
    return faces, edges


def inside_a_block(blocks, a, b):
    """Clip the segment to each block, shrunk by a hair."""
    for outline, height in blocks:
        base = [np.array([*corner, 0]) for corner in outline]
        planes = [(p, np.cross(q - p, UP) / np.linalg.norm(q - p)) for p, q in pairwise([*base, base[0]])]
        low, high = 0.0, 1.0
        for point, outward in [*planes, (height * UP, UP)]:
            start, slope = (a - point) @ outward + 1e-6, (b - a) @ outward
            if slope:
                low, high = (low, min(high, -start / slope)) if slope > 0 else (max(low, -start / slope), high)
            elif start > 0:
                high = -1
        if low < high:
            return True
    return False


def images(point, faces, most):
    """Every sequence of faces, with the point's image after each."""
    chains = newest = [([], [point])]
    normals = [np.cross(u, v) / np.linalg.norm(np.cross(u, v)) for _, u, v in faces]
    for _ in range(most):
        newest = [
            ([*chain, (face, normal)], [*seen, seen[-1] - 2 * ((seen[-1] - face[0]) @ normal) * normal])
            for chain, seen in newest
            for face, normal in zip(faces, normals, strict=True)
            if (seen[-1] - face[0]) @ normal > 0
        ]
        chains = chains + newest
    return chains


def back_to_root(chain, seen, point):
    points = [point]
    for ((corner, u, v), normal), image in zip(chain[::-1], seen[::-1], strict=False):
        near, far = (points[-1] - corner) @ normal, (image - corner) @ normal
        if near < 1e-6:
            return None
        hit = points[-1] + (image - points[-1]) * near / (near - far)
        if not (0 <= (hit - corner) @ u <= u @ u and 0 <= (hit - corner) @ v <= v @ v):
            return None
        points.append(hit)
    return [*points, seen[0]]


def exhaustive(blocks, tx, rx, reflections):
    """Every path with at most one diffraction, as (interactions, points)."""
    faces, edges = faces_and_edges(blocks)
    early, late = images(tx, faces, reflections), images(rx, faces, reflections)
    found = [("R" * len(chain), back_to_root(chain, seen, rx)) for chain, seen in early]
    found = [(kind, points[::-1]) for kind, points in found if points]
    pairs = [(a, b) for a, b in product(early, late) if len(a[0]) + len(b[0]) <= reflections]
    ends = np.array([[a[1][-1], b[1][-1]] for a, b in pairs])
    for start, end in edges:
        axis = (end - start) / np.linalg.norm(end - start)
        along, away = (ends - start) @ axis, np.linalg.norm(np.cross(ends - start, axis), axis=2)
        touch = (along * away[:, ::-1]).sum(axis=1) / away.sum(axis=1)
        for index in np.flatnonzero((touch > 0) & (touch < np.linalg.norm(end - start))):
            legs = [back_to_root(*side, start + touch[index] * axis) for side in pairs[index]]
            if all(legs):
                found.append(("R" * (len(legs[0]) - 2) + "D" + "R" * (len(legs[1]) - 2), legs[0][::-1] + legs[1][1:]))
    return [
        (kind, points) for kind, points in found if not any(inside_a_block(blocks, a, b) for a, b in pairwise(points))
    ]


def length_of(points):
    return sum(np.linalg.norm(b - a) for a, b in pairwise(points))


@pytest.mark.parametrize("seed", range(8))
def test_the_kept_paths_are_those_of_an_exhaustive_search(seed):
    blocks, points = random_blocks(seed)
    geometry = NativeEngine(town(blocks), Store()).geometry
    locator = Locator(geometry)
    for rx in points[1:4]:
        every = exhaustive(blocks, points[0], rx, reflections=2)
        power = [decibels(route_gains(geometry, locator.route(*path), "V")).item() for path in every]
        kept = [
            (kind, length_of(path))
            for (kind, path), gain in zip(every, power, strict=True)
            if gain >= max(max(power) - 30, -150)
        ]
        paths = trace(town(blocks), points[0], rx, reflections=2, diffractions=1, prune_db=30, rays=100_000)
        ours = sorted(zip(np.char.decode(paths.interactions).tolist(), paths.length_m, strict=True))
        assert [kind for kind, _ in ours] == [kind for kind, _ in sorted(kept)]
        assert [length for _, length in ours] == pytest.approx([length for _, length in sorted(kept)], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("polarization", ["V", "H"])
def test_skipping_by_power_changes_no_kept_path(seed, polarization):
    blocks, points = random_blocks(seed, count=6)
    search = {"reflections": 4, "polarization": polarization, "rays": 5000}
    every = trace(town(blocks), points[0], points[1:], **search, **KEEP_ALL)
    for prune_db, floor_db in ((6, -150), (40, -140), (70, -170)):
        kept = trace(town(blocks), points[0], points[1:], prune_db=prune_db, floor_db=floor_db, **search)
        expected = dominant(every, TraceSettings(prune_db=prune_db, floor_db=floor_db))
        assert kept.gain == pytest.approx(expected.gain, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_paths_are_reciprocal_finite_distinct_free_and_weaker_than_free_space(seed):
    blocks, points = random_blocks(seed, count=6)
    paths = trace(town(blocks), points, points, prune_db=50, polarization="VH"[seed % 2])
    gain = paths.link_gain()
    assert gain == pytest.approx(gain.T, rel=1e-4, abs=0)
    assert b"DD" in paths.interactions
    assert np.all(np.abs(paths.gain) <= np.abs(free_space(paths.length_m)) * (1 + 1e-9))
    start, seen = paths.vertex_start, set()
    for index in np.flatnonzero(paths.source == 0):
        route = [points[0], *paths.vertices_m[start[index] : start[index + 1]], points[paths.receiver[index]]]
        assert not any(inside_a_block(blocks, a, b) for a, b in pairwise(route))
        seen.add(np.round(route, 3).tobytes())
    assert len(seen) == np.sum(paths.source == 0)


def test_the_same_bytes_whatever_the_threads_the_batch_or_the_order(monkeypatch):
    blocks, points = random_blocks(3, count=6)
    scene, receivers = town(blocks), np.array([[x, y, 1.5] for x in range(-60, 61, 12) for y in range(-48, 49, 16)])
    monkeypatch.setenv("IRSPLAN_THREADS", "1")
    whole = trace(scene, points[:2], receivers, rays=3000)
    monkeypatch.setenv("IRSPLAN_THREADS", "5")
    assert same_bytes(whole, trace(scene, points[:2], receivers, rays=3000))
    monkeypatch.setattr("irsplan.tracing.scene._BATCH_SIZES", (30, 30))
    assert same_bytes(whole, trace(scene, points[:2], receivers, rays=3000))
    chosen = [70, 3, 41, 12]
    few = trace(scene, points[1], receivers[chosen], rays=3000)
    for place, receiver in enumerate(chosen):
        alone, among = few.take(few.receiver == place), whole.take((whole.receiver == receiver) & (whole.source == 1))
        assert len(alone)
        assert (alone.gain.tobytes(), alone.vertices_m.tobytes()) == (among.gain.tobytes(), among.vertices_m.tobytes())


@pytest.mark.parametrize("seed", range(4))
def test_a_floor_for_each_source_gives_the_bytes_of_a_deeper_trace_cut_there(seed):
    blocks, points = random_blocks(seed, count=6)
    scene, settings = Scene(town(blocks)), TraceSettings(rays=3000, prune_db=36)
    receivers, floors_db = [[x, y, 1.5] for x in range(-60, 61, 30) for y in (-45, 2, 45)], [-70, -85, -100, -120]
    shallow = scene.paths(settings, points[:4], receivers, floors_db=floors_db)
    deep = scene.paths(settings, points[:4], receivers)
    assert 0 < len(shallow) < len(deep)
    assert np.all(decibels(shallow.gain) >= np.take(floors_db, shallow.source))
    assert same_bytes(shallow, deep.above(floors_db))


def test_a_deeper_trace_of_some_receivers_takes_their_place_in_a_table():
    blocks, points = random_blocks(1, count=6)
    deep = trace(town(blocks), points[:2], points[2:], rays=3000, prune_db=30)
    mixed = deep.above(-80).with_receivers_from(
        trace(town(blocks), points[:2], points[[5, 3]], rays=3000, prune_db=30), [3, 1]
    )
    assert same_bytes(mixed, deep.take((decibels(deep.gain) >= -80) | (deep.receiver % 2 == 1)))


def test_a_mast_is_searched_below_the_floor_by_its_antennas_gain():
    scene, trace = Scene(mesh_of([])), Trace(rays=100, floor_db=-80)
    ends = Ends(np.array([[0, 0, 9.0]]), np.zeros((0, 3)), np.array([[200, 0, 9.0]]))  # free space gives −87 dB
    found = [len(Search(trace, FREQUENCY_HZ, peak_db=peak_db).direct(scene, ends)) for peak_db in (0, 5, 10)]
    assert found == [0, 0, 1]
