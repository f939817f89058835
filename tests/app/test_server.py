"""Who is answered, and what can be sent."""

import pytest

from app.village import PARAMS, SECTORS
from irsplan.app import files


@pytest.mark.parametrize("path", ["/", "/api/state", "/wrong/api/state", "/secre/", "/static/main.js", "/docs"])
def test_nothing_is_served_without_the_token(page, path):
    assert page.get(path).status_code == 403


@pytest.mark.parametrize(
    "headers",
    [{"host": "example.org:8000"}, {"host": "127.0.0.1:9"}, {"origin": "http://127.0.0.1:9"}, {"origin": "null"}],
)
def test_other_hosts_and_origins_are_refused_even_with_it(page, village, headers):
    edit = {"kind": "setting", "key": "plan.coverage", "value": 0.5}
    assert page.post("api/edit", json=edit, headers=headers).status_code == 403
    assert (village / "params.yaml").read_text() == PARAMS
    assert page.post("api/edit", json=edit, headers={"origin": page.origin}).status_code == 200


@pytest.mark.parametrize(
    "edit",
    [
        {"kind": "setting", "key": "plan.methods", "value": "mine:solve"},
        {"kind": "setting", "key": "surface.law", "value": "mine:law"},
        {"kind": "setting", "key": "osm.overpass_url", "value": "http://localhost/"},
        {"kind": "setting", "key": "plan.coverage", "value": "1, methods: [mine:solve]"},
        {"kind": "file", "key": "scene.file", "name": "uploads/a.csv"},
        {"kind": "file", "key": "network.file", "name": "../outside.csv"},
        {"kind": "file", "key": "network.file", "name": "uploads/../../outside.csv"},
        {"kind": "file", "key": "network.file", "name": "uploads/link.csv"},
    ],
)
def test_no_edit_can_name_code_a_server_or_a_file_outside(page, village, edit):
    (village.parent / "outside.csv").write_text(SECTORS)
    (village / "uploads").mkdir()
    (village / "uploads/link.csv").symlink_to(village.parent / "outside.csv")
    assert page.refusal(**edit)
    assert (village / "params.yaml").read_text() == PARAMS


@pytest.mark.parametrize("name", ["mine.py", "mine.so", "dvc.yaml", "params.yaml", "scene.xml", "a.vrt", "a.csv.pth"])
def test_only_data_can_be_uploaded(page, village, name):
    assert "takes no file such as" in page.put(f"api/uploads/{name}", data=b"x").json()["problem"]
    assert not (village / "uploads").exists()


def test_an_upload_replaces_nothing_and_has_a_limit(page, village, monkeypatch):
    names = [page.put("api/uploads/a.csv", data=content).json()["name"] for content in (b"1", b"2", b"1")]
    assert names == ["uploads/a.csv", "uploads/a.2.csv", "uploads/a.csv"]
    assert page.put("api/uploads/..%5Cb.csv", data=b"3").json()["name"] == "uploads/_b.csv"
    monkeypatch.setattr(files, "MAX_BYTES", 10)
    assert "too large" in page.put("api/uploads/big.csv", data=b"x" * 11).json()["problem"]
    assert [file.read_text() for file in sorted((village / "uploads").iterdir())] == ["3", "2", "1"]
    assert page.post("api/edit", data=b" " * 300_000).status_code == 413


def test_an_uploaded_table_names_no_pattern_outside(page, village):
    (village.parent / "outside.msi").write_text("PRIVATE")
    table = f"id,x_m,y_m,antenna\nA,5,-35,{village.parent / 'outside.msi'}\n"
    name = page.put("api/uploads/cells.csv", data=table).json()["name"]
    assert "there is no file" in page.ask("reading", kind="file", key="network.file", name=name)["problem"]


def test_only_the_exports_can_be_fetched(page, village):
    (village / "results/exports").mkdir(parents=True)
    (village / "results/notes.txt").write_text("mine")
    (village / "results/exports/plan.csv").symlink_to(village / "sectors.csv")
    (village / "results/report.html").write_text("report")
    for path in ("results/notes.txt", "results/exports/plan.csv", "results/..%2Fparams.yaml", "static/..%2Fserver.py"):
        assert page.get(path).status_code == 404
    assert page.get("results/report.html").headers["content-security-policy"].startswith("sandbox")


def test_nothing_is_written_through_a_link(page, village):
    (outside := village.parent / "outside").mkdir()
    for name in ("map-edits", "alternatives", "uploads"):
        (village / name).symlink_to(outside)
    assert "behind a link" in page.refusal(kind="sector", id="A", downtilt_deg=3)
    assert "behind a link" in page.refusal("alternative", action="save", name="One")
    assert page.refusal("alternative", action="save", name="../One")
    assert page.put("api/uploads/a.csv", data=b"x").status_code == 400
    assert list(outside.iterdir()) == []
