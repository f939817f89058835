import json
import re
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from irsplan import load_params
from irsplan.errors import IrsplanError, ParameterError
from irsplan.model.checks import with_overrides
from irsplan.params.reference import render_params, render_reference
from irsplan.params.schema import PAPER, Params, fields, value_of
from irsplan.params.section import is_section

KEYS = [key for key, field in fields() if not is_section(field.annotation)]
NUMBER_KEYS = [key for key in KEYS if type(value_of(Params(), key)) in (int, float)]
DISTRICT = "preset: paper\narea: {size_m: 1000}\nbase_station: {row: 53, column: 46}\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("my städte") / "params.yaml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_params(path)

    load.root = path.parent
    return load


def mistakes(load, text):
    with pytest.raises(ParameterError) as caught:
        load(text)
    return dict(re.findall(r"^  (\S+): (.*)", str(caught.value), re.MULTILINE))


def nested(values):
    tree = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[name] = value
    return json.dumps(tree, ensure_ascii=False)


def test_the_generated_files_are_in_step_with_the_schema(checkout):
    remedy = "run `python -m irsplan.params.reference`"
    assert (checkout / "params.yaml").read_text(encoding="utf-8") == render_params(PAPER), remedy
    assert (checkout / "docs/parameters.md").read_text(encoding="utf-8") == render_reference(), remedy
    assert all(field.description for key, field in fields() if key in KEYS)


def test_the_checked_in_values_are_the_papers(checkout):
    papers = {
        "area.size_m": 500,
        "radio.frequency_hz": 2.8e9,
        "radio.tx_power_dbm": 30,
        "base_station.row": 28,
        "base_station.column": 21,
        "base_station.height_m": 25,
        "grid.cell_m": 10,
        "sites.heights_m": (10, 15),
        "trace.reflections": 8,
        "trace.diffractions": 2,
        "trace.prune_db": 6,
        "surface.orientations_deg": (0, 30, -30),
        "surface.elements_per_tile": 256,
        "surface.max_tiles": 25,
        "plan.min_power_dbm": -68,
        "plan.site_cost": 5,
        "plan.tile_cost": 1,
    }
    params = load_params(checkout / "params.yaml")
    assert {key: value_of(params, key) for key in papers} == papers
    assert params.model_dump_json() == PAPER.model_dump_json()


@pytest.mark.parametrize("text", ["", "# nothing\n", "plan:\n", "---\nplan: {site_cost: 5}\nbase_station: {antenna: }"])
def test_missing_keys_take_their_defaults(load, text):
    assert load(text) == Params()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_yaml_as_people_save_it(load, encoding):
    text = "area:\r\n  name: Zürich\r\nradio: {frequency_hz: 28e9}\r\nsites: {max_count: 1e3, heights_m: '12'}\r\n"
    params = load(text.encode(encoding))
    assert (params.area.name, params.radio.frequency_hz) == ("Zürich", 28_000_000_000)
    assert (params.sites.max_count, params.sites.heights_m) == (1000, (12,))


@pytest.mark.parametrize("name", ["2026-05-01", "1010", "no"])
def test_a_name_stays_text(load, name):
    assert load(f"area:\n  name: {name}").area.name == name


def test_defaults_that_were_never_typed_do_not_clash(load):
    square = [[103.766, 1.314], [103.767, 1.314], [103.767, 1.315], [103.766, 1.314]]
    (load.root / "t.json").write_text(json.dumps({"type": "Polygon", "coordinates": [square]}))
    params = load("base_station: {latitude: 1.314, longitude: 103.766}\ntarget: {polygon: t.json}")
    assert (params.base_station.row, params.base_station.column, params.target.rows) == (None, None, None)
    assert load(render_params(params)) == params
    assert load("target: {whole_area: true}").target.columns is None


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ("plan: {site_costs: 5}", "plan.site_costs", "Did you mean plan.site_cost?"),
        ("Plan: {}", "Plan", "Did you mean plan?"),
        ("area: {lat: 1}", "area.lat", "Did you mean area.latitude?"),
        ("radio: {frequency: 1}", "radio.frequency", "Did you mean radio.frequency_hz?"),
        ("plan: {max_tiles: 4}", "plan.max_tiles", "Did you mean surface.max_tiles?"),
        ("coverage: 0.9", "coverage", "Did you mean plan.coverage?"),
        ("plan.coverage: 0.9", "plan.coverage", "indent"),
        ("grid: {zzz: 1}", "grid.zzz", "cell_m, receiver_height_m"),
        ("area: {latitude: 1,314}", "area.314", "decimal point"),
        ("plan:\n  coverage: 0,9", "plan.coverage", "decimal point"),
        ("plan: {coverage: 90}", "plan.coverage", "write 0.9"),
        ("plan: {site_cost: .nan}", "plan.site_cost", "finite"),
        ("plan: {site_cost: }", "plan.site_cost", "is empty"),
        ("plan: {methods: [exact, ipl]}", "plan.methods", "ilp"),
        ("plan: 3", "plan", "must be a section"),
        ("radio: {frequency_hz: 2.8 GHz}", "radio.frequency_hz", "Leave out the unit"),
        ("radio: {frequency_hz: 2.8}", "radio.frequency_hz", "hertz"),
        ("sites:\n  heights_m: 10, 15", "sites.heights_m", "[10, 15]"),
        ("sites: {heights_m: [10, true]}", "sites.heights_m", "true or false"),
        ("sites: {heights_m: [-1]}", "sites.heights_m", "at least 0.1"),
        ("sites: {heights_m: []}", "sites.heights_m", "at least 1"),
        ("sites: {heights_m: [10, 10]}", "sites.heights_m", "twice"),
        ("surface: {orientations_deg: []}", "surface.orientations_deg", "1 to 72"),
        ("surface: {orientations_deg: [-30, 330]}", "surface.orientations_deg", "different"),
        ("sites: {rule: far_corner}", "sites.rule", "Did you mean far-corner?"),
        ("sites: {rule: file}", "sites.file", "must name"),
        ("sites: {file: a.csv}", "sites.file", "would be ignored"),
        ("sites: {rule: file, file: params.yaml}", "sites.file", "no row of headings"),
        ("area: {latitude: 103.7665, longitude: 1.314}", "area.latitude", "swapped"),
        ("base_station: {latitude: 1.4, longitude: 103.7665}", "base_station.latitude", "outside the area"),
        (
            "area: {latitude: 60.17, longitude: 24.94}\nbase_station: {latitude: 24.94, longitude: 60.17}",
            "base_station.latitude",
            "swapped",
        ),
        ("base_station: {latitude: 1.314}", "base_station", "it has latitude"),
        ("base_station: {row: 3, latitude: 1.314, longitude: 103.7665}", "base_station", "either"),
        ("base_station: {column: 51}", "base_station.column", "1 to 50"),
        ("target: {rows: [40, 51]}", "target.rows", "outside the grid"),
        ("target: {rows: [14, 1]}", "target.rows", "[1, 14]"),
        ("target: {rows: [0, 3]}", "target.rows", "at least 1"),
        ("target: {rows: [1, 2], whole_area: true}", "target", "either"),
        ("target: {polygon: params.yml}", "target.polygon", "Did you mean params.yaml?"),
        ("buildings: {material: concreet}", "buildings.material", "concrete"),
        (
            "radio: {frequency_hz: 28e9}\nbuildings: {ground_material: wet_ground}",
            "buildings.ground_material",
            "10 GHz",
        ),
        ("osm: {overpass_url: overpass-api.de}", "osm.overpass_url", "not a web address"),
        ("osm: {crs: UTM}", "osm.crs", "EPSG code"),
        ("buildings: {corrections: .}", "buildings.corrections", "folder"),
        ("trace: {engine: sionna}", "trace.diffractions", "one diffraction at most"),
        ("osm: {source: city.osm}", "osm.source", "does not exist"),
        ("osm: {source: 'sample:helsinky'}", "osm.source", "Did you mean sample:helsinki?"),
        ("osm: {source: osm/../scenes/buildings.geojson}", "osm.source", "written by a stage"),
        ("sites: {rule: file, file: results/plans/mine.csv}", "sites.file", "written by a stage"),
        (
            DISTRICT + "target: {rows: [26, 71], columns: [26, 71]}\nsites: {max_count: 400}\nplan: {robust: true}\n"
            "uncertainty: {planning_cities: 200}",
            "uncertainty.planning_cities",
            "in 200 cities would need about",
        ),
        ("area: {size_m: 50000}", "area.size_m", "2,500 km²"),
        ("grid: {cell_m: 0.5}\narea: {size_m: 1500}", "grid.cell_m", "9,000,000"),
        ("area: {size_m: 3000}\ntarget: {whole_area: true}", "target", "90,000 squares"),
        (DISTRICT + "target: {whole_area: true}", "sites.max_count", "204,020,000 links (4.9 GB"),
    ],
)
def test_a_mistake_is_named_by_its_key_and_alone(load, text, key, words):
    found = mistakes(load, text)
    assert list(found) == [key]
    assert words in found[key]


def test_another_place_does_not_inherit_the_default_name(load):
    assert load("area: {latitude: -33.8758, longitude: 151.2067}").area.name == "33.8758° S, 151.2067° E"
    assert load("area: {latitude: -33.8758, name: Sydney}").area.name == "Sydney"
    assert load("area: {latitude: 1.314}").area.name == "Clementi, Singapore"


def test_the_corrections_file_is_read_before_any_stage(load):
    (load.root / "heights.csv").write_text("osm_id,height_m\nway/1,tall\n")
    assert "row 2: height_m" in mistakes(load, "buildings: {corrections: heights.csv}")["buildings.corrections"]


def test_all_mistakes_come_in_one_message(load):
    text = """
        area: {nme: x}
        osm: {source: gone.osm}
        base_station: {row: 60, height_m: -1}
        target: {rows: [1, 99], columns: [0, 99]}
        buildings: {material: cheese}
        trace: {engine: sionna, prune_db: yes}
    """
    assert set(mistakes(load, text)) == {
        *("area.nme", "osm.source", "base_station.row", "base_station.height_m", "target.rows", "target.columns"),
        *("buildings.material", "trace.diffractions", "trace.prune_db"),
    }


def test_a_wrong_value_causes_no_false_alarms(load):
    assert list(mistakes(load, "area: {size_m: 1 km}\ntarget: {rows: [60, 70]}")) == ["area.size_m"]


def test_no_number_may_be_a_boolean(load):
    assert set(mistakes(load, nested(dict.fromkeys(NUMBER_KEYS, True)))) == set(NUMBER_KEYS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plan:\n  coverage: 1\n  coverage: 0.9", 'line 3: found duplicate key "coverage"'),
        ("plan: {}\ngrid: {}\nplan: {}", 'line 3: found duplicate key "plan"'),
        ("plan:\n\tcoverage: 1", "(?s)line 2.*spaces, not tabs"),
        ('osm:\n  source: "C:\\maps\\city.osm"', "(?s)line 2.*single quotes"),
        ("area:\n  name: Paris: centre", "(?s)line 2.*quote text"),
        ("target:\n  rows: [1, 14\n", "(?s)line 2.*brackets"),
        ("area: !!python/name:os.getcwd", "line 1"),
        ("plan:\n  coverage:\u00a01\n  site_cost: 2", "no-break spaces"),
        ("area: {name: Zürich}".encode("cp1252"), "Save it as UTF-8"),
        ("plan: {}".encode("utf-16"), "Save it as UTF-8"),
        ("- plan", "must hold sections"),
    ],
)
def test_broken_yaml_is_explained(load, text, message):
    with pytest.raises(ParameterError, match=message):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        "target: {whole_area: true}",
        DISTRICT + "target: {rows: [26, 71], columns: [26, 71]}",
        DISTRICT + "target: {whole_area: true}\nsites: {max_count: 900}",
    ],
)
def test_the_limits_leave_room_for_a_district(load, text):
    assert load(text).target != PAPER.target


def test_a_building_file_past_the_limit_is_refused_unread(load):
    with (load.root / "planet.osm").open("wb") as sparse:
        sparse.truncate(5_000_000_000)
    found = mistakes(load, "osm: {source: planet.osm}")
    (load.root / "planet.osm").unlink()
    assert "is 5.0 GB" in found["osm.source"]


def test_overrides():
    settings = ["plan.site_cost=10", "sites.heights_m=[6, 8]", "base_station={latitude: 1.314, longitude: 103.766}"]
    params = with_overrides(Params(preset="paper"), [*settings, "target.polygon=absent.json"])
    assert (params.plan.site_cost, params.sites.heights_m) == (10, (6, 8))
    assert (params.base_station.row, params.target.rows) == (None, None)
    back = with_overrides(params, ["base_station.row=3", "target.rows=[2, 3]"])
    assert (back.base_station.column, back.base_station.latitude, back.target.polygon) == (21, None, None)
    with pytest.raises(ParameterError, match=r"(?s)3 mistakes.*YAML value.*KEY=VALUE.*plan\.site_cost\?"):
        with_overrides(params, ["plan.coverage", "target.rows=[1,", "plan.sitecost=1"])


def test_a_later_override_displaces_an_earlier_one_in_another_form():
    block, whole = "target={rows: [2, 3], columns: [4, 5]}", "target.whole_area=true"
    assert with_overrides(Params(preset="paper"), [block, whole]).target.rows is None
    assert not with_overrides(Params(preset="paper"), [whole, block]).target.whole_area
    with pytest.raises(ParameterError, match="give either"):
        with_overrides(Params(preset="paper"), ["target={rows: [2, 3], whole_area: true}"])
    with pytest.raises(ParameterError, match="must be a section"):
        with_overrides(Params(preset="paper"), ["target=3", "base_station.row=2"])


def test_holes_and_their_file_stay_together_and_rows_alone_take_every_column():
    target = with_overrides(Params(target={"file": "w.geojson", "holes": 3}), ["target.holes=5"]).target
    assert (target.file, target.holes, Params(target={"rows": [20, 30]}).target.columns) == ("w.geojson", 5, None)


def test_validation_imports_nothing_heavy(load):
    load("base_station: {latitude: 1.314, longitude: 103.766}\ntarget: {whole_area: true}")
    square = [[103.766, 1.314], [103.767, 1.314], [103.767, 1.315], [103.766, 1.315]]
    (load.root / "t.json").write_text(json.dumps({"type": "Polygon", "coordinates": [square]}))
    (load.root / "s.csv").write_text("lat,lon\n1.314,103.766")
    load("target: {polygon: t.json}\nsites: {rule: file, file: s.csv}")
    script = "import sys, irsplan as p; p.load_params('params.yaml'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], cwd=load.root, text=True).split()
    assert not {"geopandas", "pandas", "numba", "sionna", "matplotlib"} & set(modules)


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.floats(0, 60) | st.text(max_size=8)
_VALUES = _SCALARS | st.lists(_SCALARS, max_size=3) | st.dictionaries(st.text(max_size=4), _SCALARS, max_size=2)


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(KEYS), _VALUES, max_size=3))
def test_any_values_load_and_round_trip_or_are_refused_in_words(load, values):
    try:
        params = load(nested(values))
    except IrsplanError as error:
        assert "params.yaml" in str(error)
    else:
        assert load(render_params(params)) == params


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*"{}[]:,-?&*!|>'\"#%\t\n ", "plan", "\n  coverage: ", "1", ": ", "<<", "!!int ", ".nan"]))
)
def test_any_text_loads_or_is_refused_in_words(load, pieces):
    try:
        assert isinstance(load("".join(pieces)), Params)
    except IrsplanError as error:
        assert "params.yaml" in str(error)


@settings(max_examples=30)
@given(st.text(), st.floats(1e9, 1e11), st.floats(0, 1))
def test_a_rendered_file_keeps_every_value(load, name, frequency_hz, coverage):
    values = {"area": {"name": name}, "radio": {"frequency_hz": frequency_hz}, "plan": {"coverage": coverage}}
    params = Params.model_validate(values)
    assert load(render_params(params)) == params


@settings(max_examples=50)
@given(st.sampled_from(KEYS), st.integers(0, 30))
def test_a_doubled_letter_leads_back_to_the_key(load, key, position):
    section, _, name = key.rpartition(".")
    position %= len(name)
    typo = f"{section}.{name[: position + 1]}{name[position:]}".lstrip(".")
    assert f"Did you mean {key}?" in mistakes(load, nested({typo: 1}))[typo]


def test_an_override_does_not_inherit_the_default_place():
    assert with_overrides(Params(preset="paper"), ["scene.file=campus.xml"]).area.centre is None
    assert (
        with_overrides(Params(preset="paper"), ["area={latitude: 48, longitude: 11}"]).area.name
        == "48.0000° N, 11.0000° E"
    )
    placed = with_overrides(
        Params(preset="paper"), ["scene.file=campus.xml", "area={latitude: 1.314, longitude: 103.7665}"]
    )
    assert with_overrides(placed, ["plan.coverage=0.5"]).area.centre == (1.314, 103.7665)
