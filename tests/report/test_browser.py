"""The report in Chromium, used as a planner would."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from irsplan.stages import outputs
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
    contexts, trouble, address = [], [], (reported / outputs.REPORT).as_uri()

    def open_page(viewport=DESKTOP, **options):
        contexts.append(browser.new_context(viewport=viewport, offline=True, **options))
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
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#buildings path[data-label*='way/1']").evaluate("path => path.getBoundingClientRect().toJSON()")
    return box["x"] + (x_m + 40) / 40 * box["width"], box["y"] + (20 - y_m) / 30 * box["height"]


def point_at(page, x_m, y_m):
    page.mouse.move(*on_screen(page, x_m, y_m))
    return page.locator("#readout").inner_text().splitlines()


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_first_screen_holds_the_answer_and_nothing_sticks_out(open_report, viewport):
    page = open_report(viewport)
    expect(page.locator("h1")).to_contain_text("Build 2 surfaces")
    expect(page.locator(".figures")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]


def test_pointing_at_a_cell_shows_its_power_and_what_serves_it(open_report):
    page = open_report()
    assert point_at(page, -15, 35) == [
        "Row 2, column 4",
        "With the plan: −67.0 dBm, covered",
        "Without surfaces: no link",
        "Served by surface 1 (50 %), surface 2 (50 %)",
        "Depends on surfaces 1, 2",
        "It drives the cost",
    ]
    roof = point_at(page, 15, 35)
    assert roof[:2] == ["Row 2, column 7, on a roof", "With the plan: −75.0 dBm, not covered"]
    assert roof[-1] == "Why: too weak"


def test_the_map_switches_between_three_views(open_report):
    page = open_report()
    for label, view, line in [
        ("Target before", "before", "Without surfaces: −80.0 dBm, not covered"),
        ("Whole area, no surfaces", "area", "Without surfaces: −80.0 dBm, not covered"),
        ("Target after", "after", "With the plan: −58.2 dBm, covered"),
    ]:
        page.get_by_role("button", name=label).click()
        assert [layer.get_attribute("id") for layer in page.locator(".layer:visible").all()] == [f"layer-{view}"]
        assert page.locator(".marker.surface:visible").count() == (2 if view == "after" else 0)
        assert point_at(page, -5, 35)[:2] == ["Row 2, column 5", line]
        assert ("Without surfaces: −50.0 dBm, covered" in point_at(page, -5, 25)) == (view == "area")


def test_choosing_a_surface_shows_the_cells_that_depend_on_it(open_report):
    page = open_report()
    page.get_by_role("button", name="Target before").click()
    page.get_by_role("button", name="Show surface 1 on the map").click()
    expect(page.locator("#map")).to_be_in_viewport()
    expect(page.locator("#chosen")).to_contain_text("2 cells")
    expected = [pytest.approx(on_screen(page, x_m, 35), abs=2) for x_m in (-25, -15)]
    assert [centre(square) for square in page.locator("#dependants rect").all()] == expected

    marker = page.locator(".marker.surface").nth(1)
    assert centre(marker) == pytest.approx(on_screen(page, 10, 10), abs=2)
    marker.click()
    expect(page.locator("#dependants rect")).to_have_count(1)
    marker.click()
    expect(page.locator("#dependants rect")).to_have_count(0)


def test_the_cells_that_drive_the_cost_are_shown_on_the_map(open_report):
    page = open_report()
    page.locator("#costly").get_by_role("button").click()
    expect(page.locator("#chosen")).to_have_text("1 cell, in yellow, drives the cost.")
    assert centre(page.locator("#dependants rect")) == pytest.approx(on_screen(page, -15, 35), abs=2)


def test_the_scale_bar_stays_true_through_zooming_and_dragging(open_report):
    page = open_report()
    page.get_by_role("button", name="Whole area").click()

    def check_scale():
        pixels_per_m = on_screen(page, 1, 0)[0] - on_screen(page, 0, 0)[0]
        bar = page.locator("#scale-bar")
        assert bar.bounding_box()["width"] == pytest.approx(float(bar.inner_text()[:-2]) * pixels_per_m, rel=0.02)
        return pixels_per_m

    whole = check_scale()
    page.get_by_role("button", name="Zoom in").click()
    assert check_scale() == pytest.approx(2 * whole, rel=0.02)
    x, y = on_screen(page, 0, 0)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 50, y - 30, steps=3)
    page.mouse.up()
    assert on_screen(page, 0, 0) == pytest.approx((x + 50, y - 30), abs=2)


def test_a_finger_and_the_keyboard_reach_cells_too(open_report):
    page = open_report(PHONE, has_touch=True, is_mobile=True)
    page.touchscreen.tap(*on_screen(page, -25, 35))
    expect(page.locator("#readout")).to_contain_text("Row 2, column 3")
    page.locator("#ground").press("ArrowLeft")
    expect(page.locator("#readout")).to_contain_text("Served by the base station (100 %)")


def test_names_stay_text(open_report):
    page = open_report()
    assert page.title() == f"{HOSTILE}: surface plan"
    assert page.locator(".place").inner_text() == page.locator("#surfaces .name").first.inner_text() == HOSTILE
    assert point_at(page, -20, -5) == ["Building", f"{HOSTILE}, way/1, 21 m high"]
    assert HOSTILE in page.locator("footer").inner_text()
    assert page.locator("img").count() == 1


def test_without_scripts_the_map_still_shows_the_plan(open_report):
    expect(open_report(java_script_enabled=False).locator("#layer-after")).to_be_visible()
