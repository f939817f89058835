"""Nothing is lost: not to a second tab, a text editor or a killed server."""

from app.village import PARAMS, SECTORS
from irsplan.app import files
from irsplan.errors import SetupError


def tilt(page):
    return page.state()["sectors"][0]["downtilt_deg"]


def test_undo_and_redo_outlast_the_server_and_restore_the_very_bytes(page, open_page, village):
    page.edit("sector", id="A", downtilt_deg=5)
    page.edit("sector", id="A", downtilt_deg=7)
    page.ask("undo")
    later = open_page(village)
    assert tilt(later) == 5
    assert later.ask("undo")["undo"] is None
    assert (village / "params.yaml").read_text() == PARAMS and not (village / "map-edits").exists()
    later.ask("redo")
    later.ask("redo")
    assert tilt(later) == tilt(page) == 7


def test_edits_from_two_servers_and_a_text_editor_add_up(page, open_page, village):
    other = open_page(village)
    other.state()
    page.edit("sector", id="A", downtilt_deg=5)
    (village / "params.yaml").write_text((village / "params.yaml").read_text().replace("0.8", "0.7  # typed"))
    state = other.edit("sector", id="A", power_dbm=33)
    assert (state["sectors"][0]["downtilt_deg"], state["settings"]["plan.coverage"]) == (5, 0.7)
    assert "0.7  # typed" in (village / "params.yaml").read_text()
    (village / "sectors.csv").write_text(SECTORS.replace(",12,", ",14,"))
    assert page.state()["sectors"][0]["height_m"] == 14


def test_a_mistake_that_was_typed_is_shown_left_alone_and_can_be_undone(page, village):
    page.state()
    (village / "params.yaml").write_text(typed := PARAMS.replace("coverage: 0.8", "coverage: 80"))
    assert "plan.coverage" in page.state()["problem"]
    assert page.refusal(kind="sector", id="A", downtilt_deg=5)
    assert (village / "params.yaml").read_text() == typed
    assert page.ask("undo")["problem"] == ""
    page.ask("redo")
    assert (village / "params.yaml").read_text() == typed


def test_an_edit_that_is_cut_short_between_two_files_is_finished_later(page, open_page, village, monkeypatch):
    page.state()
    write = files.write_bytes

    def killed_before_the_parameters(path, content):
        if path == village / "params.yaml":
            raise SetupError("killed")
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(files, "write_bytes", killed_before_the_parameters)
        page.refusal(kind="sector", id="A", downtilt_deg=5)
    assert (village / "params.yaml").read_text() == PARAMS
    later = open_page(village)
    assert tilt(later) == 5
    later.ask("undo")
    assert tilt(later) == 20


def test_alternatives_are_kept_opened_and_compared(page, open_page, village):
    page.edit("sector", id="A", downtilt_deg=2)
    flat = page.settled()["figures"]["coverage"]
    page.ask("alternative", action="save", name="Tilt 2")
    assert "already" in page.refusal("alternative", action="save", name="Tilt 2")
    page.edit("device", device="pico", x_m=-20, y_m=10)
    page = open_page(village)
    first, second = page.picture(first="Tilt 2", second="Current plan", layer="change")["compared"]
    assert (first["coverage"], first["cost"], second["cost"], second["devices"]) == (flat, 0, 4500, 1)
    today = page.picture(first="Today", second="Tilt 2")["compared"][0]
    assert (today["changed"], today["devices"], today["coverage"]) == (0, 0, first["coverage_today"])
    state = page.ask("alternative", action="open", name="Tilt 2")
    assert (state["devices"], state["alternatives"]) == ([], [{"name": "Tilt 2", "is_current": True}])
    assert len(page.ask("undo")["devices"]) == 1
    assert page.ask("alternative", action="delete", name="Tilt 2")["alternatives"] == []
