"""Time the live map in Chromium, from a gesture to the painted map.

    python benchmarks/live_map.py            # the demo, with two devices on it
    python benchmarks/live_map.py WORKSPACE  # only pan that workspace's map, such as a town's

Each gesture goes to a new place or value, so nothing that it needs is in the store. The first of each kind is shown
apart, since it also loads code.
"""

import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, sync_playwright

from irsplan.project.create import create_workspace

TRIALS = 6
# The page's own clock runs from the last key or button to the frame after the one with the new picture.
_WATCH = """async () => {
    window.app = (await import("./static/store.js")).app;
    window.live = await import("./static/map.js");
    for (const type of ["keydown", "pointerup"]) addEventListener(type, (e) => (window.gesture = e.timeStamp), true);
    window.painted = {};
    new MutationObserver(() => {
        const serial = document.getElementById("coverage")?.dataset.serial;
        const note = () => (painted[serial] ??= performance.now() - window.gesture);
        requestAnimationFrame(() => requestAnimationFrame(note));
    }).observe(document.getElementById("backdrop"), { subtree: true, attributeFilter: ["data-serial"] });
}"""


@contextmanager
def opened(root: Path) -> Iterator[Page]:
    command = [sys.executable, "-m", "irsplan", "open", str(root), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1440, "height": 900}, reduced_motion="reduce")
            page.goto(next(iter(server.stdout or ())).strip())
            page.evaluate(_WATCH)
            yield page
        finally:
            server.send_signal(signal.SIGINT)


def until(page: Page, condition: str) -> Any:
    while not (value := page.evaluate(condition)):
        if problem := page.evaluate("document.querySelector('#alert p, .refusal p')?.textContent"):
            sys.exit(problem)
        page.wait_for_timeout(200)
    return value


def on_screen(page: Page, x_m: float, y_m: float) -> tuple[float, float]:
    box, point = (
        page.locator("#live-map").bounding_box(),
        page.evaluate(f"live.map.latLngToContainerPoint([{y_m}, {x_m}])"),
    )
    assert box
    return box["x"] + point["x"], box["y"] + point["y"]


def made(page: Page, gesture: Callable[[], object]) -> float:
    """Return the seconds until the draft is painted, having waited for the full search too."""
    serial = page.evaluate("app.state.serial") + 1
    gesture()
    until(page, f"app.state.serial == {serial} && app.state.figures && app.picture.serial == {serial}")
    return float(until(page, f"painted[{serial}]")) / 1000


def gestures(page: Page) -> None:
    def typed(label: str, value: float) -> None:
        page.get_by_label(label, exact=True).fill(f"{value:g}")
        page.keyboard.press("Enter")

    def placed(tool: str, place_m: list[float]) -> None:
        page.get_by_role("button", name=tool).click()
        page.mouse.click(*on_screen(page, *place_m))

    def dragged(place_m: list[float]) -> None:
        page.get_by_role("button", name="device 1").hover()
        page.mouse.down()
        page.mouse.move(*on_screen(page, *place_m), steps=3)
        page.mouse.up()

    def timed(name: str, target_s: float, gesture: Callable[[int], object], *, undo: bool = False) -> None:
        times = []
        for trial in range(TRIALS):
            times.append(made(page, lambda trial=trial: gesture(trial)))
            if undo:
                made(page, page.get_by_role("button", name="Undo").click)
        first, *rest = times
        print(f"{name:<20}{statistics.median(rest):>7.2f}{max(rest):>7.2f}{first:>7.2f}{target_s:>7.1f}", flush=True)

    until(page, "app.state?.figures && app.picture?.mounts")
    mounts_m, level = page.evaluate("app.picture.mounts"), page.evaluate("app.state.settings['plan.min_rsrp_dbm']")
    places_m = mounts_m[:: len(mounts_m) // (TRIALS + 2)]
    page.get_by_role("button", name="Plan", exact=True).click()
    for place_m in places_m[:2]:
        made(page, lambda place_m=place_m: placed("Add device", place_m))
    print(f"{'seconds':<20}{'median':>7}{'worst':>7}{'first':>7}{'target':>7}")
    timed("a moved device", 1, lambda trial: dragged(places_m[2 + trial]))
    page.locator(".sector-mark").first.press("Enter")
    timed("a tilt", 0.3, lambda trial: typed("Downtilt", 2.5 + trial))
    page.get_by_role("button", name="Coverage").click()
    timed("a threshold", 0.3, lambda trial: typed("Signal (RSRP), at least", level + 1 + trial), undo=True)
    timed("a new sector", 3, lambda trial: placed("Add sector", [-70 + trial, -30 + 25 * trial]), undo=True)
    page.mouse.click(*on_screen(page, -110, 20))
    timed("a building's height", 3, lambda trial: typed("Height", 25 + trial))


def panning(page: Page) -> None:
    """Drag the map to and fro, zoomed out and zoomed in, and take the time of each frame."""
    until(page, "document.getElementById('coverage')?.hasAttribute('href') && !app.state.refining?.running")
    page.evaluate("(function tick(now) { (window.frames_ms ??= []).push(now); requestAnimationFrame(tick) })(0)")
    for name in ("whole", "zoomed in 4 times"):
        page.wait_for_timeout(1000)
        page.evaluate("frames_ms = []")
        for start, end in [(600, 1000), (1000, 600)] * 2:
            page.mouse.move(start, 430)
            page.mouse.down()
            page.mouse.move(end, 470, steps=40)
            page.mouse.up()
        times_ms = page.evaluate("frames_ms.slice(1).map((now, at) => now - frames_ms[at])")
        median, slow = statistics.median(times_ms), statistics.quantiles(times_ms, n=20)[-1]
        print(
            f"panning, {name}: frames of {median:.0f} ms; 95 % within {slow:.0f} ms; the worst {max(times_ms):.0f} ms"
        )
        page.evaluate("void live.map.zoomIn(2)")
    print(page.locator("#buildings path").count(), "buildings")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if not sys.argv[1:]:
            create_workspace(Path(scratch), city="demo", settings=["plan.repeater_spacing_m=0"])
        with opened(Path([*sys.argv[1:], scratch][0])) as tab:
            (panning if sys.argv[1:] else gestures)(tab)
