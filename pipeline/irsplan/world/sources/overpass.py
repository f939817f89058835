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
from irsplan.world.sources.osm_files import json_elements
from irsplan.world.sources.tags import SURROUNDING_KEYS, SURROUNDINGS

MAX_REPLY_BYTES = 500_000_000

_CONNECT_S = 8.0
_PAUSE_SHARES = (0.02, 0.06, 0.18)  # of the time allowed, before each retry
_TOO_MANY_PAUSE_S = 30.0  # the public server blocks a client that comes back sooner after HTTP 429
_BUSY = {408, 429, 500, 502, 503, 504}
_UNREACHABLE: dict[type, str] = {
    requests.exceptions.SSLError: "no secure connection could be made",
    requests.exceptions.ProxyError: "it cannot be reached through the proxy",
    requests.TooManyRedirects: "it redirects in a circle",
}
_WAYS_ON = "To go on without it, set osm.source to a local file (.osm, .osm.pbf, GeoJSON), or try `make demo`."


class _Fault(Exception):
    """An attempt failed, and another would as well."""


class _Busy(_Fault):
    """An attempt failed, and another may succeed."""

    least_pause_s = 0.0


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
        return survey_elements(lambda: json_elements(elements, "its reply"), region)
    except (_Fault, InputError) as fault:
        raise DownloadError(f"No buildings from Overpass at {server}: {fault} {_WAYS_ON}") from fault


def _with_retries(box: Box, url: str, timeout_s: float) -> list[Any]:
    deadline = time.monotonic() + timeout_s
    pauses = [share * timeout_s for share in _PAUSE_SHARES]
    while True:
        try:
            return _attempt(box, url, deadline)
        except _Busy as fault:
            pause_s = max(pauses.pop(0), fault.least_pause_s) if pauses else timeout_s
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
        raise _Fault("it gave no whole answer in time. Try later, or raise osm.timeout_s.") from None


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
            raise _Busy("it hung up without an answer.") from error
        why = _UNREACHABLE.get(type(error), "it cannot be reached")
        raise _Fault(f"{why}. Check the network and osm.overpass_url.") from error
    with response:
        status, wait = response.status_code, response.headers.get("Retry-After", "")
        if status in _BUSY:
            busy = _Busy(f"it answered HTTP {status}.")
            busy.least_pause_s = max(float(wait) if wait.isdecimal() else 0, _TOO_MANY_PAUSE_S * (status == 429))
            raise busy
        if status != 200:
            raise _Fault(f"it answered HTTP {status}. Check osm.overpass_url.")
        return _whole_elements(response)


def _whole_elements(response: requests.Response) -> list[Any]:
    body = bytearray()
    try:
        for chunk in response.iter_content(1 << 16):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise _Fault(f"its reply is over {MAX_REPLY_BYTES / 1e6:g} MB. Reduce area.size_m.")
        reply = json.loads(body)
    except requests.RequestException as error:
        raise _Busy("its reply was cut off.") from error
    except (ValueError, RecursionError) as error:
        raise _Busy("its reply is not whole JSON.") from error
    if isinstance(reply, dict) and reply.get("remark"):
        raise _Busy(f"it gave up before the end, remarking {str(reply['remark'])[:200]!r}.")
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise _Fault("its reply has no `elements`. Check osm.overpass_url.")
    return reply["elements"]
