"""Download a region's buildings from Overpass: whole, within a deadline, or not at all.

A busy server is tried again after a pause. One that gives up half way still answers HTTP 200, so the reply is checked.
"""

import json
import threading
import time
from concurrent.futures import Future
from importlib.metadata import version
from typing import Any

import requests

from irsplan.console import note
from irsplan.errors import DownloadError, InputError
from irsplan.world.sources.extract import Box, Region, Survey
from irsplan.world.sources.locations import NO_ADDRESS, server_name
from irsplan.world.sources.osm import survey_elements
from irsplan.world.sources.osm_text import json_elements
from irsplan.world.sources.tags import SURROUNDING_KEYS, SURROUNDINGS

MAX_REPLY_BYTES = 500_000_000

_CONNECT_S = 8.0
_PAUSE_SHARES = (0.02, 0.06, 0.18)  # of the time allowed, before each retry
_TOO_MANY_PAUSE_S = 30.0  # the public server blocks a client that comes back sooner after HTTP 429
_BUSY = {408, 429, 500, 502, 503, 504}
_WAYS_ON = "To go on without it, set osm.source to a local file (.osm, .osm.pbf, GeoJSON), or try `make demo`."


class _Fault(Exception):
    """One attempt failed. `retry_after_s` is None where another would fail as well."""

    def __init__(self, cause: str, *, retry_after_s: float | None = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


def survey_overpass(region: Region, url: str, timeout_s: float) -> Survey:
    """Return the buildings and their surroundings in a region."""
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
    remaining_s = max(deadline - time.monotonic(), 0.01)

    def ask() -> None:
        try:
            outcome.set_result(_ask(box, url, remaining_s))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return outcome.result(remaining_s)
    except TimeoutError:
        raise _Fault(
            "it gave no whole answer in time. Try later, or raise osm.timeout_s.", retry_after_s=None
        ) from None


def _query(box: Box, remaining_s: float) -> str:
    """Ask for the wanted elements, with their members and nodes."""
    values = {key: "|".join(value for its_key, value in SURROUNDINGS if its_key == key) for key in SURROUNDING_KEYS}
    filters = ['"building"', '"building:part"', '"highway"']
    filters += [f'"{key}"~"^({any_of})$"' for key, any_of in values.items() if key != "highway"]
    bounds = ",".join(f"{degrees:.6f}" for degrees in (box.south, box.west, box.north, box.east))
    wanted = "".join(f"nwr[{each}]({bounds});" for each in filters)
    return f"[out:json][timeout:{max(1, int(0.9 * remaining_s))}];({wanted});(._;>;);out;"


def _ask(box: Box, url: str, remaining_s: float) -> list[Any]:
    try:
        response = requests.post(
            f"{url}/interpreter",
            {"data": _query(box, remaining_s)},
            headers={"User-Agent": f"irsplan/{version('irsplan')}"},
            timeout=(min(_CONNECT_S, remaining_s / 2), remaining_s + 1),
            stream=True,
        )
    except (requests.RequestException, UnicodeError) as error:
        if "Connection aborted" in str(error):
            raise _Fault("it hung up without an answer.") from error
        raise _Fault(
            f"{_why_unreachable(error)} Check the network and osm.overpass_url.", retry_after_s=None
        ) from error
    return _elements_of(response)


def _why_unreachable(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made."
    if isinstance(error, requests.exceptions.ProxyError):
        return "it cannot be reached through the proxy."
    return "it redirects in a circle." if isinstance(error, requests.TooManyRedirects) else "it cannot be reached."


def _elements_of(response: requests.Response) -> list[Any]:
    with response:
        status = f"it answered HTTP {response.status_code}."
        if response.status_code in _BUSY:
            wait = response.headers.get("Retry-After", "")
            least_s = _TOO_MANY_PAUSE_S if response.status_code == 429 else 0.0
            raise _Fault(status, retry_after_s=max(float(wait) if wait.isdecimal() else 0.0, least_s))
        if response.status_code != 200:
            raise _Fault(f"{status} Check osm.overpass_url.", retry_after_s=None)
        return _whole_elements(_body(response))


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
