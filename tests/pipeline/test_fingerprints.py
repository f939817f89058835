"""What each stage depends on, without the cost of running DVC."""

import json
import shutil
import subprocess
import sys

import pytest
from irsplan.code_hash import PACKAGE_PARENT, hash_sources, needed_sources
from irsplan.stages import check
from irsplan.stages.flow import graph, outputs

from irsplan import load_params
from irsplan.params.keys import fields
from irsplan.params.section import is_section
from pipeline.town import change, town_osm

STAGES = graph.STAGES
SITES = "id,latitude,longitude,heights,azimuths,site_cost,max_tiles\nmast,{},11.0002,{},{},{},{}\n"
SITE = {"latitude": 48.0003, "heights": 10, "azimuths": 200, "site_cost": 5, "max_tiles": 9}


def fingerprints(root):
    found = check.fingerprints(root, load_params(root / "params.yaml"))
    return {stage.name: json.dumps(content) for stage, content in found.items()}


def changed(before, after, among=("fetch", "scene", "calibrate", *graph.TRACING, "kappa", "solve")):
    return [name for name in among if before[name] != after[name]]


@pytest.mark.parametrize(
    ("setting", "stages"),
    [
        ("area.name=Elsewhere", []),
        ("report.no_link_power_dbm=-100", []),
        ("area.latitude=48.0001", ["fetch", "scene", "layout"]),
        ("area.margin_m=30", ["fetch", "scene", "layout"]),
        ("osm.overpass_url=http://127.0.0.1:1/api", ["fetch"]),
        ("buildings.level_height_m=4", ["scene"]),
        ("radio.frequency_hz=3.5e9", ["trace-sectors", "trace-sites"]),
        ("base_station.antenna={pattern: sector, peak_gain_dbi: 0}", ["trace-sectors", "kappa"]),
        ("base_station.height_m=20", ["layout"]),
        ("grid.receiver_height_m=2", ["layout"]),
        ("target.rows=[1, 3]", ["layout"]),
        ("sites.heights_m=[12]", ["layout"]),
        ("sites.max_count=3", ["layout"]),
        ("trace.prune_db=10", ["trace-sectors", "trace-sites", "kappa"]),
        ("sites.min_gain_db=-110", ["kappa"]),
        ("surface.orientations_deg=[0, 45]", ["kappa"]),
        ("surface.half_space_gain=1", ["kappa"]),
        ("surface.elements_per_tile=225", ["solve"]),
        ("surface.max_tiles=16", ["solve"]),
        ("surface.loss_db=1", ["solve"]),
        ("radio.tx_power_dbm=34", ["solve"]),
        ("radio.rx_gain_dbi=3", ["solve"]),
        ("plan.site_cost=9", ["solve"]),
        ("plan.coverage=0.5", ["solve"]),
        ("plan.min_power_dbm=-64", ["solve"]),
        ("plan.min_power_dbm=-80", ["trace-sites", "kappa", "solve"]),
        ("plan.min_power_dbm=-72", ["solve"]),
    ],
)
def test_a_parameter_reaches_its_own_stage_and_the_report(town, setting, stages):
    before = fingerprints(town)
    check.run(town, load_params(town / "params.yaml"))  # which notes the depth of the search
    change(town, setting)
    after = fingerprints(town)
    assert changed(before, after) == stages
    assert before["report"] != after["report"]


def test_every_parameter_of_the_plan_belongs_to_a_stage_that_computes(town):
    (town / "drive.csv").touch()
    change(town, "measurements.file=drive.csv", "plan.robust=true")
    found = fingerprints(town)
    noted = {key for name in STAGES if name != "report" for key in json.loads(found[name])["params"]}
    keys = {key for key, field in fields() if not is_section(field.annotation) and not key.startswith("verify.")}
    assert keys - noted == {"area.name", "sites.file"}  # The site list counts column by column.
    assert all(is_section(field.annotation) for key, field in fields() if "." not in key)


def test_comments_spelling_and_left_out_defaults_change_nothing(town):
    before = fingerprints(town)
    lines = (town / "params.yaml").read_text(encoding="utf-8").replace("2.8e9", "2800000000").splitlines()
    kept = [line.partition("#")[0] for line in lines if not line.startswith("  tile_cost:")]
    (town / "params.yaml").write_text("\n".join(kept), encoding="utf-8")
    assert fingerprints(town) == before


def test_moving_a_workspace_changes_nothing(town, tmp_path):
    before = fingerprints(town)
    assert fingerprints(town.rename(tmp_path / "elsewhere")) == before


@pytest.mark.parametrize(
    ("column", "value", "stage"),
    [
        ("latitude", 48.0002, "layout"),
        ("heights", 14, "layout"),
        ("azimuths", 170, "kappa"),
        ("site_cost", 50, "solve"),
        ("max_tiles", 12, "solve"),
    ],
)
def test_each_column_of_the_site_list_reaches_one_stage(town, column, value, stage):
    (town / "sites.csv").write_text(SITES.format(*SITE.values()))
    change(town, "sites={rule: file, file: sites.csv}")
    before = fingerprints(town)
    (town / "sites.csv").write_text(SITES.format(*(SITE | {column: value}).values()))
    assert changed(before, fingerprints(town)) == [stage]


def polygon(north):
    ring = [[10.9998, 48.0001], [11.0002, 48.0001], [11.0002, north], [10.9998, 48.0001]]
    return json.dumps({"type": "Polygon", "coordinates": [ring]})


@pytest.mark.parametrize(
    ("setting", "name", "first", "second", "stage"),
    [
        ("osm.source=town.osm", "town.osm", town_osm(30), town_osm(31), "fetch"),
        ("buildings.corrections=h.csv", "h.csv", "osm_id,height_m\nway/1,9", "osm_id,height_m\nway/1,8", "scene"),
        ("target.polygon=t.geojson", "t.geojson", polygon(48.0003), polygon(48.0004), "layout"),
        ("measurements.file=d.csv", "d.csv", "x_m,y_m,rsrp\n1,1,-90", "x_m,y_m,rsrp\n1,1,-91", "calibrate"),
        ("plan.methods=['mine:solve']", "mine.py", "def solve(problem): ...", "def solve(problem): 1", "solve"),
    ],
    ids=["buildings", "corrections", "polygon", "drive test", "method"],
)
def test_a_users_file_counts_by_its_content(town, setting, name, first, second, stage):
    (town / name).write_text(first)
    change(town, setting)
    before = fingerprints(town)
    (town / name).write_text(second)
    assert changed(before, fingerprints(town)) == [stage]


def test_a_new_verification_reaches_only_the_report(town):
    before = fingerprints(town)
    (town / outputs.VERIFICATION).parent.mkdir(parents=True)
    (town / outputs.VERIFICATION).write_text("{}")
    assert changed(before, fingerprints(town), among=STAGES) == ["report"]


@pytest.mark.parametrize(
    ("source", "owners"),
    [
        ("report/page/templates/map.js", {"report"}),
        ("cli/run.py", set()),
        ("stages/fetch.py", {"fetch"}),
        ("stages/trace_sectors.py", {"trace-sectors"}),
        ("stages/kappa.py", {"kappa"}),
        ("stages/report.py", {"report"}),
    ],
)
def test_code_belongs_to_its_own_stage(source, owners):
    path = PACKAGE_PARENT / "irsplan" / source
    assert path.is_file()
    assert {name for name, stage in STAGES.items() if path in check.stage_sources(stage)} == owners


@pytest.mark.parametrize("name", ["trace-sectors", "trace-sites"])
def test_a_search_depends_on_the_tracer_and_on_little_else(name):
    sources = [path.relative_to(PACKAGE_PARENT / "irsplan") for path in check.stage_sources(STAGES[name])]
    assert {source.parts[0] for source in sources} == {"tracing", "inputs", "radio", "stages", "files.py"}
    assert {source.stem for source in sources if source.parts[0] == "inputs"} == {"scenes", "scene_ground"}
    assert sum(source.parts[0] not in ("tracing", "inputs") for source in sources) < 10


def test_words_for_people_are_no_part_of_the_code(tmp_path):
    def hashed(docstring="Halve.", comment="odd", error="Odd.", said="Halving", kind="ValueError", divisor=2):
        (tmp_path / "code.py").write_text(
            f'def halve(x):\n    """{docstring}"""\n    # {comment}\n    if x % 2:\n'
            f'        raise {kind}(\n"""{error}"""\n)\n    note("{said}")\n    return x / {divisor}\n'
        )
        return hash_sources([tmp_path / "code.py"])

    assert hashed() == hashed("Take\nhalf.", "uneven", "It is odd.\nGive an even one.", "Working")
    assert len({hashed(), hashed(kind="TypeError"), hashed(divisor=3)}) == 3


def test_editing_a_stages_code_changes_its_fingerprint_alone(town, tmp_path, cli):
    before = fingerprints(town)
    copy = shutil.copytree(PACKAGE_PARENT / "irsplan", tmp_path / "code/irsplan", ignore=lambda *_: ["__pycache__"])
    with (copy / "stages/kappa.py").open("a") as source:
        source.write("EDITED = True\n")
    cli("check", cwd=town, env={"PYTHONPATH": str(copy.parent)})
    codes = {name: json.loads((town / stage.fingerprint).read_text())["code"] for name, stage in STAGES.items()}
    assert [name for name in STAGES if codes[name] != json.loads(before[name])["code"]] == ["kappa"]


def test_imports_are_followed_in_every_form_without_being_run(tmp_path):
    sources = {
        "pack/__init__.py": "",
        "pack/start.py": "raise SystemExit\nimport numpy, pack.a\ndef f():\n    from . import b\nfrom .sub.c import x",
        "pack/a.py": "import pack.start",
        "pack/b.py": "this is not Python",
        "pack/sub/c.py": "try:\n    pass\nexcept OSError:\n    from ..d import y",
        "pack/d.py": "",
        "pack/unused.py": "",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    found = needed_sources("pack.start", tmp_path)
    assert list(found) == ["pack.a", "pack.b", "pack.d", "pack.start", "pack.sub.c"]
    assert "pack.d" not in needed_sources("pack.start", tmp_path, skip={"pack.sub.c"})

    before = hash_sources(found.values())
    (tmp_path / "pack/d.py").write_text("y = 1")
    assert hash_sources(found.values()) != before


def test_check_imports_nothing_heavy(town):
    code = "import sys; from irsplan.cli.stages import check; check(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=town, capture_output=True, text=True, check=True).stdout
    heavy = {"sionna", "mitsuba", "drjit", "numba", "geopandas", "pandas", "osmnx", "matplotlib", "pyscipopt", "dvc"}
    assert not heavy & set(loaded.split())
