import socket
import threading
import time
from urllib.parse import urljoin

import pytest
import requests
import uvicorn

from app.village import write_village
from irsplan.app.server import make_app
from irsplan.app.session import Session


class Page(requests.Session):
    """Starts a server on a free port, and asks it as the page does."""

    def __init__(self, root):
        super().__init__()
        self.trust_env, self.session, listener = False, Session(root), socket.create_server(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        self.origin, self.address = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{port}/secret/"
        self.server = uvicorn.Server(
            uvicorn.Config(make_app(self.session, "secret", port), log_level="error", lifespan="off")
        )
        self.thread = threading.Thread(target=self.server.run, args=[[listener]])
        self.thread.start()

    def request(self, method, path, **options):
        return super().request(method, urljoin(self.address, path), **options)

    def stop(self):
        self.server.should_exit = self.server.force_exit = True
        self.session.close()
        self.thread.join()

    def state(self):
        return self.get("api/state").json()

    def ask(self, path, **body):
        response = self.post(f"api/{path}", json=body)
        assert response.ok, response.text
        return response.json()

    def edit(self, kind, **body):
        return self.ask("edit", kind=kind, **body)

    def refusal(self, path="edit", **body):
        response = self.post(f"api/{path}", json=body)
        assert 400 <= response.status_code < 500, response.text
        return response.json()["problem"]

    def picture(self, **view):
        self.state()
        while (picture := self.get("api/picture", params=view).json()).get("waiting"):
            pass
        assert "problem" not in picture, picture
        return picture

    def settled(self):
        """Wait for the full search, and for any job."""
        while any((state[work] or {}).get("running") for state in [self.state()] for work in ("refining", "job")):
            time.sleep(0.05)
        return self.state()


@pytest.fixture
def village(tmp_path):
    return write_village(tmp_path.resolve() / "village")


@pytest.fixture
def open_page():
    pages = []
    yield lambda root: pages.append(Page(root)) or pages[-1]
    for page in pages:
        page.stop()


@pytest.fixture
def page(open_page, village):
    return open_page(village)
