"""Every request here goes to a server that the test starts on loopback."""

import contextlib
import json
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import requests

from irsplan.errors import DownloadError, InputError
from irsplan.project import outputs
from irsplan.project.commands import run_command
from irsplan.project.folder import Folder
from irsplan.world.sources import overpass
from world.village import CENTRE, VILLAGE_SOLIDS, degrees, elements, outline, run, settings, with_sections

GOOD = json.dumps({"version": 0.6, "elements": elements()})
REMARK = "runtime error: Query timed out"


def reply(body, status=200, **headers):
    def answer(handler):
        handler.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            handler.send_header(name.replace("_", "-"), str(value))
        handler.end_headers()
        handler.wfile.write(body.encode())

    return answer


def hang_up(handler):
    handler.connection.shutdown(socket.SHUT_RDWR)


def trickle(handler):
    reply("", Content_Length=10_000)(handler)
    with contextlib.suppress(OSError):
        while not handler.server.closing.wait(0.05):
            handler.wfile.write(b" ")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        query = parse_qs(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()).get("data", [""])[0]
        self.server.agent = self.headers["User-Agent"]
        self.server.asked.append((self.path, query))
        self.server.answers[min(len(self.server.asked), len(self.server.answers)) - 1](self)

    do_GET = do_POST

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server(monkeypatch):
    """Gives its `answers` in turn, and the last one for ever."""
    monkeypatch.setattr(overpass, "_PAUSE_SHARES", (0.0001,) * 3)
    pauses = []
    monkeypatch.setattr(overpass, "time", SimpleNamespace(monotonic=time.monotonic, sleep=pauses.append))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.answers, mock.asked, mock.closing = [reply(GOOD)], [], threading.Event()
        mock.pauses = pauses
        mock.url = f"http://127.0.0.1:{mock.server_port}/api"
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.closing.set()
        mock.shutdown()


@pytest.fixture
def closed_url():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{unlistening.getsockname()[1]}/api"


def asking(url, size_m=140, **osm):
    params = settings("overpass", size_m=size_m, osm={"overpass_url": url, **osm})
    return with_sections(params, base_station={"row": 1, "column": 1}, target={"whole_area": True})


def fetch(root, params):
    run_command(Folder(root, params), "fetch")


def test_a_download_gives_the_same_solids_as_a_file(tmp_path, server, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert outline(run(tmp_path, asking(server.url))[0]) == VILLAGE_SOLIDS
    ((path, query),) = server.asked
    assert path == "/api/interpreter"
    assert all(f'nwr["{key}"' in query for key in ("building", "building:part", "highway", "natural", "railway"))
    south, west, north, east = map(float, re.search(r"]\(([^)]+)\);", query)[1].split(","))
    assert (west, south, east, north) == pytest.approx((*degrees(-70, -70), *degrees(70, 70)), abs=3e-5)
    assert query.endswith("(._;>;);out;")
    assert {path.name for path in tmp_path.iterdir()} <= {".irsplan", "osm", "scenes"}


def test_fetch_downloads_anew(tmp_path, server):
    fetch(tmp_path, asking(server.url))
    fetch(tmp_path, asking(server.url))
    assert len(server.asked) == 2


def test_a_download_that_another_replaces_is_kept_with_its_edits_and_serves_again(tmp_path, server):
    Folder(tmp_path, asking(server.url)).run("fetch")
    raw = tmp_path / outputs.RAW_BUILDINGS
    raw.write_text(raw.read_text().replace('"14 m"', '"77"'))
    for size_m in (140, 150, 140):
        Folder(tmp_path, asking(server.url, size_m)).run("fetch")
    assert len(server.asked) == 2 and '"77"' in raw.read_text()
    fetch(tmp_path, asking(server.url))
    assert '"77"' not in raw.read_text() and '"77"' in (tmp_path / outputs.KEPT / raw.name).read_text()


def test_a_preview_reuses_the_download(tmp_path, server):
    fetch(tmp_path, asking(server.url))
    assert outline(Folder(tmp_path, asking(server.url)).model.world.solids) == VILLAGE_SOLIDS
    assert len(server.asked) == 1


def test_previews_download_once_for_each_area(tmp_path, server):
    for size_m in (140, 140, 150, 150):
        assert outline(Folder(tmp_path, asking(server.url, size_m)).model.world.solids) == VILLAGE_SOLIDS
    assert len(server.asked) == 2
    assert not (tmp_path / outputs.RAW_BUILDINGS).exists()


def test_nodes_and_denials_are_no_buildings(tmp_path, server):
    items = elements()
    items[0]["tags"] = {"building": "yes"}
    next(item for item in items if "leisure" in item.get("tags", ()))["tags"] = {"building": "no"}
    server.answers = [reply(json.dumps({"elements": items}))]
    assert outline(run(tmp_path, asking(server.url))[0]) == VILLAGE_SOLIDS


PASSING = {
    "HTTP 504": reply("busy", 504),
    "HTTP 429": reply("slow down", 429),
    "timed out": reply(json.dumps({"elements": elements()[:-1], "remark": REMARK})),
    "gave up before the end": reply(json.dumps({"elements": [], "remark": REMARK})),
    "cut off": reply(GOOD[:500], Content_Length=len(GOOD)),
    "not whole JSON": reply("<html>Dispatcher busy</html>"),
    "hung up": hang_up,
}
LASTING = {
    "HTTP 400": reply("bad query", 400),
    "HTTP 404": reply("{}", 404),
    "no `elements`": reply("[]"),
    "would not write": reply('{"elements": [{"type": "way"}]}'),
    "HTTP 429. Try later": reply("", 429, Retry_After=86_400),
}


@pytest.mark.parametrize("cause", PASSING)
def test_a_passing_fault_is_retried(tmp_path, server, cause):
    server.answers = [PASSING[cause], reply(GOOD)]
    assert outline(run(tmp_path, asking(server.url))[0]) == VILLAGE_SOLIDS
    assert len(server.asked) == 2


@pytest.mark.parametrize("cause", [*PASSING, *LASTING])
def test_a_lasting_fault_ends_in_an_error_with_the_last_download_intact(tmp_path, server, cause):
    server.answers = [reply(GOOD), {**PASSING, **LASTING}[cause]]
    fetch(tmp_path, asking(server.url))
    raw = tmp_path / outputs.RAW_BUILDINGS
    raw.unlink()  # as DVC does
    with pytest.raises(DownloadError, match=f"{cause}.*local file.*make demo"):
        fetch(tmp_path, asking(server.url, size_m=200))
    assert len(server.asked) - 1 == (4 if cause in PASSING else 1)
    assert outline(Folder(tmp_path, asking(server.url)).model.world.solids) == VILLAGE_SOLIDS


@pytest.mark.parametrize("answer", [trickle, lambda handler: handler.server.closing.wait()])
def test_a_server_that_never_finishes_meets_the_deadline(tmp_path, server, answer):
    server.answers = [answer]
    with pytest.raises(DownloadError, match=r"osm\.timeout_s"):
        fetch(tmp_path, asking(server.url, timeout_s=0.4))


@pytest.mark.parametrize(("headers", "pause_s"), [({}, 30), ({"Retry_After": 2}, 30), ({"Retry_After": 45}, 45)])
def test_too_many_requests_get_the_pause_that_the_public_server_demands(tmp_path, server, headers, pause_s):
    server.answers = [reply("", 429, **headers), reply(GOOD)]
    fetch(tmp_path, asking(server.url))
    assert server.pauses == [pause_s]
    assert re.match(r"irsplan/\d", server.agent)


def test_a_dead_address_of_two_is_passed_over(tmp_path, server, closed_url, monkeypatch):
    ports = [urlsplit(closed_url).port, server.server_port]
    addresses = [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", port)) for port in ports]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: addresses)
    fetch(tmp_path, asking(closed_url))
    assert len(server.asked) == 1


def test_an_endless_reply_is_refused(tmp_path, server, monkeypatch):
    monkeypatch.setattr(overpass, "MAX_REPLY_BYTES", 1000)
    with pytest.raises(DownloadError, match=r"Reduce area\.size_m"):
        fetch(tmp_path, asking(server.url))


def test_an_empty_area_suggests_swapped_coordinates(tmp_path, server):
    server.answers = [reply('{"elements": []}')]
    with pytest.raises(InputError, match=r"Overpass has no building.*swapped"):
        fetch(tmp_path, asking(server.url))
    assert len(server.asked) == 1


def test_a_failed_name_lookup_asks_no_public_resolver(tmp_path, server, monkeypatch):
    def fail(_):
        raise socket.gaierror

    gets = []
    monkeypatch.setattr(socket, "gethostbyname", fail)
    monkeypatch.setattr(requests, "get", lambda *arguments, **_: gets.append(arguments))
    fetch(tmp_path, asking(server.url + "/interpreter/"))
    assert gets == [] and server.asked[0][0] == "/api/interpreter"


def test_a_password_in_the_address_is_not_shown(tmp_path, closed_url, capsys):
    with pytest.raises(DownloadError, match="cannot be reached") as raised:
        fetch(tmp_path, asking(closed_url.replace("//", "//me:secret@")))
    assert "secret" not in str(raised.value) + capsys.readouterr().err


def test_dvc_stops_soon_at_a_closed_port_and_keeps_the_download(tmp_path, server, closed_url, cli, run_module):
    def repro(url, size_m=500, **options):
        area = f"area: {{latitude: {CENTRE[0]}, longitude: {CENTRE[1]}, size_m: {size_m}}}"
        (tmp_path / "params.yaml").write_text(f"{area}\nosm: {{overpass_url: '{url}'}}\n")
        return run_module("dvc", "repro", "fetch", cwd=tmp_path, **options)

    cli("init", tmp_path)
    repro(server.url)
    good = (tmp_path / outputs.RAW_BUILDINGS).read_bytes()
    started = time.monotonic()
    message = " ".join(repro(closed_url, 400, succeeds=False).stderr.split())
    assert time.monotonic() - started < 30
    assert "local file" in message and "make demo" in message
    assert (tmp_path / outputs.LAST_DOWNLOAD).read_bytes() == good
