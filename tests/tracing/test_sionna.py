"""Sionna RT's own scenes and its path solver, from Python and from the command line."""

import json

import numpy as np
import pytest
from agreement import Agreement

import irsplan
from irsplan.store import Store
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.settings import TraceSettings
from irsplan.world.mesh import load_mesh
from small_scenes import FREQUENCY_HZ, WAVELENGTH_M, decibels, free_space

TX = [-33, 2, 20]
RX = [[20, -3, 1.5], [-12, 30, 1.5], [24, -35, 1.5], [45, 1, 6], [-70, 30, 1.5]]


@pytest.fixture(scope="module")
def rt():
    irsplan.ensure_llvm()
    import sionna.rt

    return sionna.rt


@pytest.fixture(scope="module")
def canyon(rt):
    """Six buildings of glass, brick, marble and wood."""
    return rt.scene.simple_street_canyon


@pytest.mark.parametrize("polarization", ["V", "H"])
def test_sionnas_paths_are_among_ours_and_its_reflected_gains_are_ours(canyon, polarization):
    search = {"reflections": 3, "diffractions": 1, "prune_db": 30, "polarization": polarization}
    everything = search | {"engine": "sionna", "rays": 200_000, "prune_db": 200, "floor_db": -250}
    theirs, ours = (
        irsplan.trace_paths(canyon, TX, RX, frequency_hz=FREQUENCY_HZ, **each) for each in (everything, search)
    )
    agreement = Agreement()
    agreement.add(NativeEngine(load_mesh(canyon, FREQUENCY_HZ), Store()), theirs, ours, TraceSettings(**search))
    assert agreement.found == agreement.kept > 40
    assert len(agreement.gain_errors_db) >= 2 * len(RX)
    assert np.abs(agreement.gain_errors_db).max() < 0.2


@pytest.mark.parametrize("engine", ["native", "sionna"])
def test_a_scene_object_keeps_its_frequency_and_its_devices(rt, canyon, engine):
    scene = rt.load_scene(canyon)
    scene.frequency = 5e9
    scene.add(rt.Transmitter("mine", [0, 0, 30]))
    search = {"engine": engine, "reflections": 0, "diffractions": 0, "rays": 1000}
    other = irsplan.trace_paths(scene, [0, 0, 80], [30, 40, 80], frequency_hz=FREQUENCY_HZ, **search)
    own = irsplan.trace_paths(scene, [0, 0, 80], [30, 40, 80], **search)
    assert other.gain == pytest.approx([free_space(50)], rel=1e-4)
    assert np.abs(own.gain) == pytest.approx([WAVELENGTH_M * 2.8 / 5 / (4 * np.pi * 50)], rel=1e-4)
    assert (list(scene.transmitters), list(scene.receivers)) == (["mine"], [])


def test_the_command_prints_one_list_for_each_receiver_strongest_first(cli, canyon):
    points = ["--tx", "-33,2,20", "--rx", "7,2,20", "--rx", "0,-25,5"]
    in_sight, indoors = json.loads(cli("paths", "--scene", canyon, *points, "--prune-db", 20, "--json").stdout)
    assert (in_sight[0]["interactions"], in_sight[0]["vertices"], in_sight[0]["length_m"]) == ("", [], 40)
    assert in_sight[0]["gain_db"] == pytest.approx(decibels(free_space(40)))
    gains = [path["gain_db"] for path in in_sight]
    assert gains == sorted(gains, reverse=True)
    assert gains[0] - 20 <= gains[-1] < gains[0]
    assert all(len(path["vertices"]) == len(path["interactions"]) for path in in_sight)
    assert indoors == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--engine", "sionna"], "at most one diffraction"),
        (["--rx", "1,2"], "--rx 1,2 is not a point"),
        (["--rx", "1,2,nan"], "three finite numbers"),
        (["--polarization", "X"], "polarization must be V or H"),
        (["--frequency-hz", "2.8"], "cannot be traced at"),
    ],
)
def test_the_command_names_a_mistake(cli, canyon, options, message):
    result = cli("paths", "--scene", canyon, "--tx", "0,0,30", "--rx", "5,0,2", *options, succeeds=False)
    assert message in result.stderr


@pytest.mark.parametrize("engine", ["native", "sionna"])
def test_a_path_names_the_objects_and_materials_that_it_met(canyon, engine, tmp_path):
    search = {"engine": engine, "reflections": 1, "diffractions": 0, "rays": 20_000, "prune_db": 30}
    irsplan.trace_paths(canyon, [-5, 0, 5], [5, 0, 5], **search).save(tmp_path / "paths.npz")
    paths = irsplan.PathTable.load(tmp_path / "paths.npz")
    objects, materials = paths.object_names[paths.vertex_object], paths.material_names[paths.vertex_material]
    low = paths.vertices_m[:, 2] < 0.1
    assert (objects[low].tolist(), materials[low].tolist()) == (["floor"], ["concrete"])
    assert len(set(objects[~low])) == 2
    assert all(name.startswith("building") for name in objects[~low])
