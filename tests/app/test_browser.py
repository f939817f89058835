"""The live map in Chromium, by mouse, keyboard and touch."""

import re
import shutil

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from app.village import PARAMS
from irsplan import load_params

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
SLOW = {"timeout": 120_000}  # for whatever may have to compile the tracer


@pytest.fixture(scope="module")
def browser(needs):
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    needs(path, "Chromium")
    expect.set_options(timeout=15_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def open_tab(browser, page):
    """The test fails if a script does, or if the page asks for anything but its own server."""
    contexts, trouble = [], []

    def open_one(viewport=DESKTOP, server=page, **options):
        contexts.append(browser.new_context(viewport=viewport, reduced_motion="reduce", **options))
        tab = contexts[-1].new_page()
        tab.on("pageerror", trouble.append)
        tab.on("request", lambda asked: asked.url.startswith((server.address, "data:")) or trouble.append(asked.url))
        tab.goto(server.address)
        if server is page:
            painted(tab, page)
        return tab

    yield open_one
    for context in contexts:
        context.close()
    assert trouble == []


def painted(tab, server):
    """Wait until the tab shows the server's state, and return that."""
    expect(tab.locator("body")).not_to_have_class(re.compile("saving"))
    state = server.state()
    expect(tab.locator("#coverage")).to_have_attribute("data-serial", str(state["serial"]), **SLOW)
    return state


def on_screen(tab, x_m, y_m):
    """Find a point of the scene from the drawn bounds of the slab."""
    box = tab.locator("#buildings path[data-label*='way/1']").evaluate("path => path.getBoundingClientRect().toJSON()")
    return box["x"] + (x_m + 42) / 45 * box["width"], box["y"] + (8 - y_m) / 11 * box["height"]


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(tab, start, end):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=3)
    tab.mouse.up()


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def type_in(tab, label, text):
    tab.get_by_label(label, exact=True).fill(text)
    tab.keyboard.press("Enter")


def test_planning_by_mouse_is_saved_and_followed_by_another_tab(open_tab, page):
    tab, other = open_tab(), open_tab()
    tab.mouse.click(*on_screen(tab, -15, 25))
    expect(tab.locator("#inspector h2")).to_have_text("North <b>Street")
    expect(tab.locator("#inspector")).to_contain_text("The straight line is blocked.")
    tab.mouse.click(*on_screen(tab, 15, -5))
    expect(tab.locator("#shapes .ray").first).to_be_attached()

    drag(tab, on_screen(tab, 5, -35), on_screen(tab, -20, -30))
    painted(tab, page)
    x, y = centre(tab.get_by_role("button", name="sector A"))
    drag(tab, centre(tab.locator(".turner")), (x + 80, y))
    (sector,) = painted(tab, page)["sectors"]
    assert [sector[key] for key in ("x_m", "y_m", "azimuth_deg")] == pytest.approx([-20, -30, 90], abs=2)
    type_in(tab, "Power", "900")
    expect(tab.locator(".field", has_text="Power").get_by_role("alert")).to_contain_text("150")

    press(tab, "Add device")
    tab.get_by_label("Product").select_option("billboard")
    tab.mouse.click(*on_screen(tab, -20, 12))
    expect(tab.locator(".refusal")).to_contain_text("fits none of the mounts")
    tab.get_by_label("Product").select_option("pico")
    tab.mouse.click(*on_screen(tab, -30, 7))
    expect(tab.locator("#score")).to_contain_text("4,500")
    drag(tab, centre(tab.get_by_role("button", name="device 1")), on_screen(tab, -20, -8))
    (device,) = painted(tab, page)["devices"]
    assert -4.5 < device["y_m"] < -3
    assert centre(tab.get_by_role("button", name="device 1")) == pytest.approx(
        on_screen(tab, device["x_m"], device["y_m"]), abs=4
    )

    expect(other.get_by_role("button", name="device 1")).to_be_visible()
    press(other, "Undo")
    assert painted(other, page)["devices"][0]["y_m"] > 8
    tab.reload()
    painted(tab, page)
    press(tab, "Compare")
    type_in(tab, "Name of the alternative", "One pico")
    tab.get_by_label("Second").select_option("One pico")
    tab.locator("#panel").get_by_role("button", name="Compare").click()
    expect(tab.get_by_role("row", name="Cost")).to_have_text(re.compile(r"0\sEUR4,500\sEUR"))


def test_planning_by_keyboard(open_tab, page):
    tab = open_tab()
    tab.get_by_role("button", name="sector A").press("ArrowRight")
    tab.keyboard.press("ArrowRight")
    tab.keyboard.press("Enter")
    for key in ("Tab", "Tab", *["ArrowLeft"] * 4):  # from the card's first button to the slider of the tilt
        tab.keyboard.press(key)
    (sector,) = painted(tab, page)["sectors"]
    assert (sector["x_m"], sector["downtilt_deg"]) == (15, 18)

    tab.get_by_role("button", name="Draw target").press("Enter")
    for key in ["Shift+ArrowUp", "Enter", "Shift+ArrowRight", "Enter", "Shift+ArrowDown", "Enter"]:
        tab.keyboard.press(key)
        expect(tab.locator(".leaflet-pan-anim")).to_have_count(0)
    tab.get_by_role("button", name="Finish").press("Enter")
    assert painted(tab, page)["undo"] == "the new target"
    tab.keyboard.press("Control+z")
    assert painted(tab, page)["redo"] == "the new target"


def test_planning_by_touch_on_a_phone(open_tab, page):
    tab = open_tab(PHONE, has_touch=True, is_mobile=True)
    for name in ("Data", "Coverage", "Plan", "Compare", "Report"):
        tab.get_by_role("button", name=name, exact=True).tap()
        assert tab.evaluate("document.documentElement.scrollWidth") == tab.evaluate("panel.scrollWidth") == 360
    tab.touchscreen.tap(*on_screen(tab, -20, 2))
    expect(tab.get_by_label("Height", exact=True)).to_be_in_viewport()
    assert on_screen(tab, -20, 2)[1] < tab.locator("#inspector").bounding_box()["y"]
    type_in(tab, "Height", "12")
    tab.get_by_label("The owner refuses devices").tap()
    assert painted(tab, page)["refused"] == ["way/1"]
    expect(tab.locator("#buildings path[data-label='way/1, 12 m high']")).to_be_attached()

    touch = tab.context.new_cdp_session(tab)
    for kind, x_m in ("touchStart", 5), ("touchMove", -10), ("touchMove", -30), ("touchEnd", None):
        fingers = [] if x_m is None else [dict(zip("xy", on_screen(tab, x_m, -35), strict=True))]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        tab.evaluate("new Promise(requestAnimationFrame)")
    assert painted(tab, page)["sectors"][0]["x_m"] == pytest.approx(-30, abs=2)


def test_a_late_answer_never_paints_over_a_newer_one(open_tab, page):
    tab, held = open_tab(), []
    expect(tab.locator("#score")).to_contain_text("On the map")
    tab.route("**/api/picture*", lambda route: held.append((route, route.fetch())), times=1)
    type_in(tab, "Signal (RSRP), at least", "-110")
    while not held:
        tab.wait_for_timeout(20)
    type_in(tab, "Signal (RSRP), at least", "-70")
    serial = painted(tab, page)["serial"]
    expect(tab.locator("#score")).to_contain_text("On the map")
    held[0][0].fulfill(response=held[0][1])
    tab.wait_for_timeout(200)
    assert tab.locator("#coverage").get_attribute("data-serial") == str(serial)
    assert tab.locator(".ticks span").nth(2).inner_text() == "−70"


def test_a_dropped_table_shows_how_it_was_read_and_takes_the_right_column(open_tab, page, village):
    tab, table = open_tab(), "id,x_m,y_m,azimuth,Pole top (ft)\nB7,10,-30,20,100\n"
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "cells.csv"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    tab.evaluate(drop, table)
    expect(tab.get_by_role("dialog")).to_contain_text("Not used: Pole top (ft)")
    tab.get_by_label("Column for Height (m)").select_option("Pole top (ft)")
    expect(tab.get_by_role("dialog")).to_contain_text("30.48")
    assert (village / "params.yaml").read_text() == PARAMS
    press(tab, "Use it")
    expect(tab.get_by_role("button", name="sector B7")).to_be_visible()
    assert load_params(village / "params.yaml").network.columns == {"height_m": "Pole top (ft)"}
    assert (village / "uploads/cells.csv").read_text() == table


def test_a_plan_is_cancelled_made_while_the_map_is_in_use_and_taken(open_tab, page):
    tab = open_tab()
    press(tab, "Plan")
    before = set(psutil.Process().children())
    press(tab, "Plan devices")
    press(tab, "Cancel")
    expect(tab.get_by_role("button", name="Plan devices")).to_be_enabled()
    assert not [each for each in set(psutil.Process().children()) - before if "spawn_main" in str(each.cmdline())]
    press(tab, "Plan devices")
    tab.mouse.click(*on_screen(tab, 15, -5))
    expect(tab.locator("#inspector")).to_contain_text("RSRP")
    expect(tab.get_by_role("button", name="Take it")).to_be_visible(**SLOW)
    proposed = page.state()["job"]["result"]
    press(tab, "Take it")
    expect(tab.locator("#score")).to_contain_text("In the street, expect about")
    figures = page.state()["figures"]
    assert figures["devices"] > 0
    assert [figures[key] for key in ("cost", "coverage", "expected")] == pytest.approx(
        [proposed[key] for key in ("cost", "coverage", "expected")]
    )


def test_an_empty_folder_starts_from_a_file(open_tab, open_page, village, tmp_path):
    (root := tmp_path.resolve() / "empty").mkdir()
    tab = open_tab(server=open_page(root))
    tab.get_by_label("Use my own file of buildings").set_input_files(village / "town.osm")
    expect(tab.locator("#start")).to_contain_text("town.osm")
    tab.get_by_label("Its name").fill("My: town")
    tab.get_by_label("Its side").fill("120")
    press(tab, "Open the map")
    expect(tab.get_by_label("Layer")).to_be_visible(**SLOW)
    area = load_params(root / "params.yaml").area
    assert (area.name, area.size_m, *area.centre) == pytest.approx(("My: town", 120, 48, 11), abs=3e-4)
    expect(tab.locator("#panel")).to_contain_text("The transmitter is invented")


def test_a_refused_number_leaves_its_box_with_its_message(open_tab, page):
    tab = open_tab()
    tab.locator(".sector-mark").click()
    power, tilt = (tab.get_by_role("spinbutton", name=name) for name in ("Power", "Downtilt"))
    for box, typed in ((power, "400"), (tilt, "3")):
        box.fill(typed)
        box.press("Enter")
        expect(power).to_have_attribute("aria-invalid", "true" if box is power else "false")
    expect(power).to_have_value("30")


def test_a_holes_card_closes_when_the_hole_does(open_tab, page):
    tab = open_tab()
    tab.locator(".hole-mark").first.click()
    expect(tab.get_by_role("button", name="Make it the target")).to_be_visible()
    for key, value in (("plan.min_rsrp_dbm", -150), ("plan.min_sinr_db", -20)):
        page.edit("setting", key=key, value=value)
    expect(tab.get_by_role("button", name="Make it the target")).to_have_count(0, **SLOW)
