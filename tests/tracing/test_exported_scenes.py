"""Scenes as modelling tools export them: with slivers, odd material names, and far from the origin."""

import json
from itertools import pairwise

import numpy as np
import pytest

import irsplan
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.scenes import read_scene_xml
from small_scenes import FREQUENCY_HZ, WAVELENGTH_M, decibels, ground, mesh_of, prism, quad, rectangle, trace, wall

ENDS = [-60, 3, 25], [[100, 2, 1.5], [40, 2, 1.5]]
BLOCK = prism(rectangle(0, 0, 20, 30), 15)


def long_building(section):
    """Extrude a line of (x, z) along y."""
    return [
        each
        for (a, h), (b, k) in pairwise(section)
        for each in quad((a, -140, h), (b, -140, k), (b, 140, k), (a, 140, h))
    ]


def loose_roof(overhang, gap, cuts=(-140, 140)):
    walls = [each for x in (-10, 10) for a, b in pairwise(cuts) for each in wall((x, a), (x, b), 0, 15)]
    return walls + long_building([(-10 - overhang, 15 + gap), (10 + overhang, 15 + gap)])


def bevelled(radius, steps):
    turn = np.linspace(0, np.pi / 2, steps + 1)
    right = [(10, 0), *zip(10 - radius * (1 - np.cos(turn)), 15 - radius * (1 - np.sin(turn)), strict=True)]
    return long_building(right + [(-x, z) for x, z in right[::-1]])


def gains_db(triangles):
    return 10 * np.log10(trace(mesh_of(ground() + triangles), *ENDS, rays=3000).link_gain()[0] + 1e-30)


@pytest.mark.parametrize(
    "building",
    [
        loose_roof(0.0002, 0),
        loose_roof(0.005, 0),
        loose_roof(-0.005, 0),
        loose_roof(0, 0.003),
        loose_roof(0.004, -0.002),
        loose_roof(0.005, 0.002, cuts=(-130, -20, 35, 120)),  # the roof and the walls share no corner
        bevelled(0.001, 1),
        bevelled(0.02, 1),
        bevelled(0.02, 6),
    ],
)
def test_detail_far_below_a_wavelength_leaves_the_sharp_edge(building):
    sharp = gains_db(loose_roof(0, 0))
    assert sharp == pytest.approx([-93.4, -111.6], abs=0.5)
    assert gains_db(building) == pytest.approx(sharp, abs=0.1)


def test_a_plate_of_a_few_millimetres_is_a_screen():
    screen = gains_db(wall((0, -140), (0, 140), 0, 22))
    assert screen.min() > -125
    assert gains_db(prism(rectangle(0, 0, 0.005, 280), 22)) == pytest.approx(screen, abs=0.1)


def scene_file(folder, shapes, material='<bsdf type="diffuse" id="mat-itu_concrete"/>'):
    entries, name = [], material.split('id="')[1].split('"')[0]
    for shape, triangles in shapes.items():
        lines = ["v {} {} {}".format(*corner) for triangle in triangles for corner in triangle]
        lines += [f"f {k + 1} {k + 2} {k + 3}" for k in range(0, len(lines), 3)]
        (folder / f"{shape}.obj").write_text("\n".join(lines))
        file = f'<string name="filename" value="{shape}.obj"/>'
        entries.append(f'<shape type="obj" id="{shape}">{file}<ref id="{name}" name="bsdf"/></shape>')
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{material}{"".join(entries)}</scene>')
    return folder / "scene.xml"


def over_the_floor(scene, frequency_hz=FREQUENCY_HZ, **search):
    search = {"diffractions": 0, "reflections": 1, "rays": 2000, "prune_db": 40} | search
    return irsplan.trace_paths(scene, [0, 0, 2], [10, 0, 2], frequency_hz=frequency_hz, **search)


def test_blenders_suffix_is_dropped_from_a_material(tmp_path):
    plain = over_the_floor(scene_file(tmp_path, {"floor": ground()}))
    copy = over_the_floor(scene_file(tmp_path, {"floor": ground()}, '<bsdf type="diffuse" id="mat-itu_concrete.001"/>'))
    assert (copy.gain.tolist(), copy.material_names.tolist()) == (plain.gain.tolist(), ["itu_concrete"])


@pytest.mark.parametrize("engine", ["native", "sionna"])
def test_a_material_needs_to_exist_only_at_the_frequency_asked_for(tmp_path, engine):
    scene = scene_file(tmp_path, {"floor": ground()}, '<bsdf type="diffuse" id="mat-itu_floorboard"/>')
    paths = over_the_floor(scene, 60e9, engine=engine)
    assert paths.interactions.tolist() == [b"", b"R"]
    assert decibels(paths.gain[0]) == pytest.approx(decibels(WAVELENGTH_M * 2.8 / 60 / (40 * np.pi)), abs=0.01)
    with pytest.raises(ParameterError, match=r"at 2\.8 GHz.*floorboard"):
        over_the_floor(scene, engine=engine)


def test_scattering_weakens_a_reflection_as_in_sionna(tmp_path):
    def reflected(scattering, **search):
        values = {"relative_permittivity": 5, "conductivity": 0.1, "scattering_coefficient": scattering}
        inner = "".join(f'<float name="{name}" value="{value}"/>' for name, value in values.items())
        scene = scene_file(tmp_path, {"floor": ground()}, f'<bsdf type="radio-material" id="rough">{inner}</bsdf>')
        return abs(over_the_floor(scene, polarization="H", **search).gain[1])

    assert reflected(0.6) == pytest.approx(0.8 * reflected(0), rel=1e-6)
    assert reflected(0.6) == pytest.approx(reflected(0.6, engine="sionna"), rel=1e-3)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ('<bsdf type="diffuse" id="mat-itu_cheese.001"/>', "has no cheese. Name it itu_ and one of .*concrete"),
        ('<bsdf type="diffuse" id="mat-Material.001"/>', r"floor .* has no radio material \(mat-Material.001\)"),
        ('<bsdf type="itu-radio-material" id="stone"/>', 'Missing property "type"'),
        ('<bsdf id="mat-itu_concrete">', "mismatched tag"),
    ],
)
def test_a_scene_that_cannot_be_opened_gets_one_line_with_the_reason(tmp_path, material, message):
    with pytest.raises(InputError, match=message) as raised:
        over_the_floor(scene_file(tmp_path, {"floor": ground()}, material))
    assert "\n" not in str(raised.value)


def test_a_scene_far_from_its_origin_is_traced_with_a_warning_up_to_a_limit(tmp_path, capsys):
    shift = np.array([690_000, 5_334_000, 520])
    scene = scene_file(tmp_path, {"floor": ground() + shift})
    paths = irsplan.trace_paths(scene, np.add(shift, (0, 0, 2)), np.add(shift, (10, 0, 2)), prune_db=40, rays=2000)
    assert paths.length_m == pytest.approx([10, np.hypot(10, 4)])
    assert "rounds its vertices to 0.5 m" in " ".join(capsys.readouterr().err.split())
    with pytest.raises(ParameterError, match="limit of 10,000,000 m"):
        irsplan.trace_paths(scene, [0, 2e7, 2], shift)
    with pytest.raises(InputError, match="limit is 10,000,000 m"):
        over_the_floor(scene_file(tmp_path, {"floor": ground() + 4 * shift}))


@pytest.mark.parametrize(("axes", "sideways"), [([0, 1, 2], False), ([0, 2, 1], True)])
def test_a_scene_with_y_up_gets_a_hint(tmp_path, capsys, axes, sideways):
    over_the_floor(scene_file(tmp_path, {"town": np.array(ground() + BLOCK)[..., axes]}))
    assert ("on its side" in " ".join(capsys.readouterr().err.split())) == sideways


def test_a_path_names_the_building_within_a_merged_shape(tmp_path):
    left, right = wall((-20, 5), (0, 5), 0, 9), wall((0, 5), (20, 5), 0, 9)  # one plane, so one facet
    scene = scene_file(tmp_path, {"buildings": left + right})
    (tmp_path / "scene.objects.json").write_text(json.dumps({"shapes": {"buildings": [["way/1", 2], ["way/2", 2]]}}))
    paths = irsplan.trace_paths(scene, [0, 0, 2], [[-10, 0, 2], [10, 0, 2]], diffractions=0, prune_db=30, rays=2000)
    assert paths.object_names[paths.vertex_object].tolist() == ["way/1", "way/2"]


def scene_with_variables(folder, shape_type="obj"):
    """A triangle of ground, whose mesh is named through a variable and in an included file."""
    (folder / "meshes").mkdir()
    (folder / "meshes/ground.obj").write_text("v -50 -50 0\nv 50 -50 0\nv 0 50 0\nf 1 2 3\n")
    shape = f'<shape type="{shape_type}" id="ground"><string name="filename" value="$dir/ground.obj"/>'
    (folder / "shapes.xml").write_text(f'<scene version="2.1.0">{shape}<ref id="mat-itu_metal"/></shape></scene>')
    start = '<default name="dir" value="meshes"/><path value="."/><bsdf type="diffuse" id="mat-itu_metal"/>'
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{start}<include filename="shapes.xml"/></scene>')
    return folder / "scene.xml"


def test_a_mesh_that_is_named_through_a_variable_is_one_of_the_scenes_files(tmp_path):
    files = read_scene_xml(scene_with_variables(tmp_path)).files
    assert [file.name for file in files] == ["scene.xml", "shapes.xml", "ground.obj"]


def test_no_plugin_is_loaded_from_beside_a_scene_or_from_the_working_directory(tmp_path, cli):
    """Mitsuba fails on a library that is none, so a path shows that it left this one alone."""
    scene = scene_with_variables(tmp_path)
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins/obj.so").write_text("no library")
    result = cli("paths", "--scene", scene, "--tx", "0,0,5", "--rx", "5,0,5", "--rays", 1000, "--json", cwd=tmp_path)
    assert {path["interactions"] for path in json.loads(result.stdout)[0]} >= {""}


def test_a_plugin_cannot_be_named_by_a_path(tmp_path):
    with pytest.raises(InputError, match="names the plugin"):
        read_scene_xml(scene_with_variables(tmp_path, "../../elsewhere"))
