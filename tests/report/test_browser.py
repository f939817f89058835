"""The report in Chromium, used as a planner would."""

import io
import re
import shutil

import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect, sync_playwright

from irsplan.project import outputs
from irsplan.report.colours import PowerScale
from report.example import HOSTILE

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser(needs):
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    needs(path, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def open_report(browser, reported):
    """Open the report offline. The test fails if the page asks for anything or logs anything."""
    contexts, trouble = [], []

    def open_page(viewport=DESKTOP, root=reported, **options):
        address = (root / outputs.REPORT).as_uri()
        contexts.append(browser.new_context(viewport=viewport, offline=True, reduced_motion="reduce", **options))
        page = contexts[-1].new_page()
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert trouble == []


def on_screen(page, x_m, y_m):
    """Find a point of the scene from the drawn bounds of the example's first building, x −40…0 and y −10…20."""
    box = page.locator("#buildings path[data-label*='way/1']").evaluate("path => path.getBoundingClientRect().toJSON()")
    return box["x"] + (x_m + 40) / 40 * box["width"], box["y"] + (20 - y_m) / 30 * box["height"]


def point_at(page, x_m, y_m):
    page.locator("#map").scroll_into_view_if_needed()
    page.mouse.move(*on_screen(page, x_m, y_m))
    return page.locator("#readout").inner_text().splitlines()


def centre(locator):
    box = locator.evaluate("shape => shape.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def pixels_per_m(page):
    return on_screen(page, 1, 0)[0] - on_screen(page, 0, 0)[0]


def in_view(page, x_m, y_m):
    box, (x, y) = page.locator("#map").bounding_box(), on_screen(page, x_m, y_m)
    return 0 < x - box["x"] < box["width"] and 0 < y - box["y"] < box["height"]


def zoom_in(page, times=1):
    for _ in range(times):
        page.get_by_role("button", name="Zoom in").click()


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_first_screen_holds_the_answer_and_nothing_sticks_out(open_report, networked, viewport):
    page = open_report(viewport, networked)
    expect(page.locator("h1")).to_contain_text("Build 1 surface and 1 small cell")
    expect(page.locator(".figures")).to_be_in_viewport(ratio=1)
    expect(page.locator("#expectation")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]


def test_pointing_at_a_cell_shows_what_serves_it_and_a_click_pins_it(open_report):
    page = open_report()
    assert point_at(page, -15, 35) == [
        "Row 2, column 4",
        "With the plan: −67.0 dBm, covered",
        "Before: no link",
        "Served by surface 1 (50 %), surface 2 (50 %)",
        "Depends on surface 1, surface 2",
        "It drives the cost",
    ]
    page.mouse.click(*on_screen(page, -15, 35))
    assert point_at(page, 15, 35)[0] == "Row 2, column 4 (pinned)"
    page.keyboard.press("Escape")
    roof = point_at(page, 16, 35)
    assert roof[:2] == ["Row 2, column 7, on a roof", "With the plan: −75.0 dBm, not covered"]
    assert roof[-1] == "Why: too weak"


def test_the_map_switches_between_three_views(open_report):
    page = open_report()
    for label, view, line in [
        ("Target before", "before", "Before: −80.0 dBm, not covered"),
        ("Whole area", "area", "Before: −80.0 dBm, not covered"),
        ("Target after", "after", "With the plan: −58.2 dBm, covered"),
    ]:
        page.get_by_role("button", name=label).click()
        assert [layer.get_attribute("id") for layer in page.locator(".layer:visible > g").all()] == [f"level-{view}"]
        assert page.locator("#devices .device:visible").count() == (2 if view == "after" else 0)
        assert point_at(page, -5, 35)[:2] == ["Row 2, column 5", line]
        assert ("Before: −50.0 dBm, covered" in point_at(page, -5, 25)) == (view == "area")


def test_a_network_s_map_shows_servers_and_quality(open_report, networked):
    page = open_report(root=networked)
    assert point_at(page, -25, 35)[1:4] == [
        "With the plan: RSRP −95.2 dBm, covered (sector <b>B, SINR 9.9 dB, 202.5 Mbit/s)",
        "Before: RSRP −105.2 dBm, not covered (sector A, SINR 17.1 dB, 336.1 Mbit/s)",
        "Served by surface 1 (100 %)",
    ]
    page.get_by_label("Colour").select_option("server")
    expect(page.locator("#server-after path:visible")).to_have_count(4)
    expect(page.locator(".key .legend:visible")).to_contain_text("small cell 2")
    page.get_by_role("button", name="Whole area").click()
    assert "(sector <b>B, SINR 5.0 dB" in point_at(page, 5, 25)[1]


def test_choosing_a_surface_brings_it_into_view_and_zooming_holds_on_to_it(open_report):
    page = open_report()
    page.get_by_role("button", name="Target before").click()
    zoom_in(page, 2)
    assert not in_view(page, -40, 20)
    page.get_by_role("button", name="Show surface 1 on the map").click()
    expect(page.locator("#map")).to_be_in_viewport()
    expect(page.locator("#chosen")).to_contain_text("2 squares")
    assert in_view(page, -40, 20) and in_view(page, -15, 35)
    assert centre(page.locator("#dependants")) == pytest.approx(on_screen(page, -20, 35), abs=2)
    page.get_by_role("button", name="Zoom out").click()
    zoom_in(page)
    disc = page.locator("#devices .disc").first
    assert in_view(page, -40, 20) and centre(disc) == pytest.approx(on_screen(page, -40, 20), abs=3)
    disc.click()
    expect(page.locator("#dependants")).to_have_attribute("d", "")
    page.locator("#costly").get_by_role("button").click()
    expect(page.locator("#chosen")).to_have_text("1 square, in yellow, drives the cost.")


def test_the_scale_bar_stays_true_through_zooming_and_dragging(open_report):
    page = open_report()
    whole, bar = pixels_per_m(page), page.locator(".leaflet-control-scale-line")
    zoom_in(page)
    assert pixels_per_m(page) == pytest.approx(2 * whole, rel=0.02)
    assert bar.bounding_box()["width"] == pytest.approx(float(bar.inner_text()[:-2]) * 2 * whole, rel=0.03)
    page.locator("#map").scroll_into_view_if_needed()
    x, y = on_screen(page, -10, 0)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 50, y - 30, steps=3)
    assert on_screen(page, -10, 0) == pytest.approx((x + 50, y - 30), abs=2)


def test_arrow_keys_pan_and_the_view_follows_a_pinned_cell(open_report):
    page = open_report()
    zoom_in(page, 2)
    start = on_screen(page, 0, 0)[0]
    page.locator("#map").press("ArrowLeft")
    expect(page.locator(".leaflet-pan-anim")).to_have_count(0)
    assert on_screen(page, 0, 0)[0] - start == pytest.approx(80, abs=2)
    for key in ("Enter", *["ArrowLeft"] * 6):
        page.keyboard.press(key)
    expect(page.locator("#readout")).to_contain_text("Row 2, column 2 (pinned)")
    assert in_view(page, -35, 35)


def test_on_a_phone_a_tap_reaches_the_map_under_a_marker_and_its_answer_is_on_the_screen(open_report):
    page = open_report(PHONE, has_touch=True, is_mobile=True)
    page.locator("#map").evaluate("map => map.scrollIntoView({block: 'end'})")
    page.touchscreen.tap(*on_screen(page, -25, 35))
    expect(page.locator("#readout")).to_contain_text("Row 2, column 3")
    expect(page.locator("#readout")).to_be_in_viewport(ratio=0.99)
    page.touchscreen.tap(*on_screen(page, -39, 19))
    expect(page.locator("#readout")).to_contain_text("way/1")


def test_on_a_phone_every_tap_means_the_square_under_it_which_stays_in_sight(open_report):
    page = open_report(PHONE, has_touch=True, is_mobile=True)
    page.get_by_role("button", name="Whole area").click()
    for column in range(2, 7):  # Row 3 runs along the north wall of way/1, a few pixels from it.
        page.locator("#map").evaluate("map => map.scrollIntoView({block: 'end'})")
        page.touchscreen.tap(*on_screen(page, 10 * column - 55, 22))
        expect(page.locator("#readout")).to_contain_text(f"Row 3, column {column} (pinned)")
        assert 0 < on_screen(page, 0, 22)[1] < page.locator("#readout").bounding_box()["y"]


def test_on_a_phone_a_chosen_device_s_count_is_on_the_screen_and_the_bill_fits(open_report, networked):
    page = open_report(PHONE, networked, has_touch=True, is_mobile=True)
    page.locator("#bill td.figure").evaluate_all("cells => cells.forEach(cell => cell.textContent = '1,250,000 EUR')")
    assert page.locator("#bill").evaluate("bill => bill.getBoundingClientRect().left + bill.scrollWidth") <= 360
    page.get_by_role("button", name="Show surface 1 on the map").tap()
    expect(page.locator("#chosen")).to_be_in_viewport(ratio=0.99)
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.99)


def test_after_back_the_colour_menu_agrees_with_the_map(open_report, networked):
    page = open_report(root=networked)
    page.get_by_label("Colour").select_option("server")
    page.goto("about:blank")
    page.go_back()
    chosen = page.get_by_label("Colour").input_value()
    assert page.locator(".layer:visible > g").get_attribute("id") == f"{chosen}-after"


def test_a_pinch_zooms_about_the_fingers(open_report):
    page = open_report(PHONE, has_touch=True, is_mobile=True)
    page.locator("#map").scroll_into_view_if_needed()
    (x, y), before, touch = on_screen(page, -15, 10), pixels_per_m(page), page.context.new_cdp_session(page)
    for kind, apart in ("touchStart", 30), ("touchMove", 45), ("touchMove", 60), ("touchEnd", 0):
        fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1) if apart]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.evaluate("new Promise(requestAnimationFrame)")
    assert pixels_per_m(page) == pytest.approx(2 * before, rel=0.05)
    assert on_screen(page, -15, 10) == pytest.approx((x, y), abs=3)


def test_names_stay_text(open_report):
    page = open_report()
    assert page.title() == f"{HOSTILE}: surface plan"
    assert page.locator("#answer .place").inner_text() == page.locator("#surfaces .id").first.inner_text() == HOSTILE
    assert point_at(page, -20, -5) == ["Building", f"{HOSTILE}, way/1, 21 m high"]
    assert HOSTILE in page.locator("footer").inner_text()
    assert page.locator("img").count() == 1


@pytest.mark.parametrize("how", ["print", "no script"])
def test_on_paper_and_without_scripts_both_maps_are_whole_with_the_devices_and_no_buttons(open_report, how):
    page = open_report(java_script_enabled=how == "print")
    if how == "print":
        zoom_in(page, 2)
        page.emulate_media(media="print")
        assert page.locator("#surfaces .id").first.evaluate("id => getComputedStyle(id).whiteSpace") == "nowrap"
    expect(page.locator("button:visible, #map:visible")).to_have_count(0)
    before, after = (Image.open(io.BytesIO(m.screenshot())).convert("RGB") for m in page.locator("#stills svg").all())
    shown = [{colour for _, colour in picture.getcolors(10**6)} for picture in (before, after)]
    ends = {ImageColor.getrgb(colour) for colour in PowerScale(-68).hex([-60, -75])}  # the first cell and the last
    assert ends <= shown[0] and ends <= shown[1]
    assert [(255, 225, 53) in colours for colours in shown] == [False, True]


def test_one_sheet_prints_alone_on_one_page(open_report):
    page = open_report()
    page.evaluate("window.print = () => {}")
    page.locator("#sheet-2").get_by_role("button").click()
    assert re.findall(rb"/Count (\d+)", page.pdf(format="A4")) == [b"1"]
    expect(page.locator("body")).not_to_have_class("one-sheet")
