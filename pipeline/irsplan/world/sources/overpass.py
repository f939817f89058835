"""Download a region's buildings from Overpass: whole, within a deadline, or not at all.

osmnx writes and sends the query. Left alone, it would retry a busy server for hours and pass half a city off as
success, so each reply is taken from it as it arrives, checked here, and assembled like any other OpenStreetMap data.
"""

import json
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import osmnx
import requests

from irsplan.console import note
from irsplan.errors import DownloadError, InputError
from irsplan.world.sources.extract import Box, Region, Survey
from irsplan.world.sources.locations import NO_ADDRESS, server_name
from irsplan.world.sources.osm import survey_elements
from irsplan.world.sources.osm_text import json_elements

MAX_REPLY_BYTES = 500_000_000

_CONNECT_S = 8.0
_PAUSE_SHARES = (0.02, 0.06, 0.18)  # of the time allowed, before each retry
_TOO_MANY_PAUSE_S = 30.0  # the public server blocks a client that comes back sooner after HTTP 429
_TAGS: dict[str, bool | str | list[str]] = {
    "building": True,
    "building:part": True,
    "highway": True,
    "natural": ["tree", "tree_row", "wood"],
    "landuse": "forest",
}
_BUSY = {408, 429, 500, 502, 503, 504}
_WAYS_ON = "To go on without it, set osm.source to a local file (.osm, .osm.pbf, GeoJSON), or try `make demo`."


class _Fault(Exception):
    """One attempt failed. `retry_after_s` is None where another would fail as well."""

    def __init__(self, cause: str, *, retry_after_s: float | None = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


class _Delivered(Exception):
    """Carries a whole reply out of osmnx."""

    def __init__(self, elements: list[Any]) -> None:
        self.elements = elements


def survey_overpass(region: Region, url: str, timeout_s: float) -> Survey:
    """Return the buildings, parts, trees and streets in a region."""
    box = region.box(beyond_m=1)
    if box.east - box.west > 180:
        raise DownloadError(f"Overpass cannot be asked for a square across the 180th meridian or a pole. {_WAYS_ON}")
    if (server := server_name(url)) is None:
        raise DownloadError(f"osm.overpass_url {NO_ADDRESS}")
    note(f"Asking {server} for the buildings in {region}.")
    try:
        elements = _with_retries(box, url.rstrip("/").removesuffix("/interpreter"), timeout_s)
        return survey_elements(lambda: json_elements((("elements", one) for one in elements), "its reply"), region)
    except (_Fault, InputError) as fault:
        raise DownloadError(f"No buildings from Overpass at {server}: {fault} {_WAYS_ON}") from fault


def _with_retries(box: Box, url: str, timeout_s: float) -> list[Any]:
    deadline = time.monotonic() + timeout_s
    pauses = [share * timeout_s for share in _PAUSE_SHARES]
    while True:
        try:
            return _attempt(box, url, deadline)
        except _Fault as fault:
            if fault.retry_after_s is None:
                raise
            pause_s = max(pauses.pop(0), fault.retry_after_s) if pauses else timeout_s
            if time.monotonic() + pause_s >= deadline:
                raise _Fault(f"{fault} Try later, reduce area.size_m, or change osm.overpass_url.") from fault
            note(f"Overpass: {fault} Trying again in {pause_s:.0f} s.")
            time.sleep(pause_s)


def _attempt(box: Box, url: str, deadline: float) -> list[Any]:
    """Ask once, in a thread of its own: no socket time-out bounds a stalled name lookup or a trickling server."""
    outcome: Future[list[Any]] = Future()

    def ask() -> None:
        try:
            outcome.set_result(_ask(box))
        except Exception as error:
            outcome.set_exception(error)

    remaining_s = max(deadline - time.monotonic(), 0.01)
    with _osmnx_settings(url, remaining_s):
        threading.Thread(target=ask, daemon=True).start()
        try:
            return outcome.result(remaining_s)
        except TimeoutError:
            raise _too_slow() from None


def _too_slow() -> _Fault:
    return _Fault("it gave no whole answer in time. Try later, or raise osm.timeout_s.", retry_after_s=None)


@contextmanager
def _osmnx_settings(url: str, remaining_s: float) -> Iterator[None]:
    """Stop osmnx from caching, polling the status page, and pinning the host to one of its addresses.

    Unpinned, the connection tries each address in turn, and no public DNS server is asked.
    """
    settings = {
        "overpass_url": url,
        "overpass_settings": f"[out:json][timeout:{max(1, int(0.9 * remaining_s))}]",
        "overpass_rate_limit": False,
        "use_cache": False,
        "doh_url_template": None,
        "http_user_agent": f"irsplan/{version('irsplan')} (through OSMnx)",
        "requests_timeout": (min(_CONNECT_S, remaining_s / 2), remaining_s + 1),
        "requests_kwargs": {"stream": True, "hooks": {"response": _take_reply}},
    }
    before, pin = {name: getattr(osmnx.settings, name) for name in settings}, osmnx._http._config_dns
    vars(osmnx.settings).update(settings)
    vars(osmnx._http).update(_config_dns=lambda url: None)
    try:
        yield
    finally:
        vars(osmnx.settings).update(before)
        vars(osmnx._http).update(_config_dns=pin)


def _ask(box: Box) -> list[Any]:
    left, bottom, right, top = box.west, box.south, box.east, box.north
    try:
        osmnx.features_from_bbox((left, bottom, right, top), _TAGS)
    except _Delivered as reply:
        return reply.elements
    except (requests.RequestException, UnicodeError) as error:
        if "Connection aborted" in str(error):
            raise _Fault("it hung up without an answer.") from error
        raise _Fault(
            f"{_why_unreachable(error)} Check the network and osm.overpass_url.", retry_after_s=None
        ) from error
    raise _Fault("osmnx sent no query.", retry_after_s=None)


def _why_unreachable(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made."
    if isinstance(error, requests.exceptions.ProxyError):
        return "it cannot be reached through the proxy."
    return "it redirects in a circle." if isinstance(error, requests.TooManyRedirects) else "it cannot be reached."


def _take_reply(response: requests.Response, **_: object) -> None:
    if response.is_redirect:
        return
    with response:
        status = f"it answered HTTP {response.status_code}."
        if response.status_code in _BUSY:
            wait = response.headers.get("Retry-After", "")
            least_s = _TOO_MANY_PAUSE_S if response.status_code == 429 else 0.0
            raise _Fault(status, retry_after_s=max(float(wait) if wait.isdecimal() else 0.0, least_s))
        if response.status_code != 200:
            raise _Fault(f"{status} Check osm.overpass_url.", retry_after_s=None)
        raise _Delivered(_whole_elements(_body(response)))


def _body(response: requests.Response) -> bytearray:
    body = bytearray()
    try:
        for chunk in response.iter_content(1 << 16):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise _Fault(f"its reply is over {MAX_REPLY_BYTES / 1e6:g} MB. Reduce area.size_m.", retry_after_s=None)
    except requests.RequestException as error:
        raise _Fault("its reply was cut off.") from error
    return body


def _whole_elements(body: bytearray) -> list[Any]:
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise _Fault("its reply is not whole JSON.") from error
    if isinstance(reply, dict) and reply.get("remark"):
        raise _Fault(f"it gave up before the end, remarking {str(reply['remark'])[:200]!r}.")
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise _Fault("its reply has no `elements`. Check osm.overpass_url.", retry_after_s=None)
    return reply["elements"]
