"""The server. It listens on loopback, and answers only under the secret address that it prints."""

import secrets
import socket
import webbrowser
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import uvicorn
from fastapi import APIRouter, Body, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic_core import to_json

from irsplan.app.edits import Edit, FileEdit
from irsplan.app.files import receive
from irsplan.app.jobs import Job, Start
from irsplan.app.picture import spot
from irsplan.app.session import Session
from irsplan.console import note, show
from irsplan.errors import InputError, IrsplanError, SetupError
from irsplan.report.page.render import backdrop, templates
from irsplan.report.scenery import SurfaceMark

_Metres = Annotated[float, Query(ge=-1e6, le=1e6)]
_Name = Annotated[str, Body()]
_MAX_REQUEST_BYTES = 200_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(folder: Path, port: int = 0, open_browser: bool = True) -> None:
    """Serve a workspace, or a folder that is to become one, until interrupted. Port 0 is any that is free."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        listener = socket.create_server(("127.0.0.1", port or 0))
    except (OSError, OverflowError) as error:
        raise SetupError(f"Cannot open {folder} on port {port}: {error}. Choose another folder or --port.") from error
    session, token, port = Session(folder.resolve()), secrets.token_urlsafe(24), listener.getsockname()[1]
    show(address := f"http://127.0.0.1:{port}/{token}/")
    note("The live map is at that address, for this machine only. Every edit is saved at once; Ctrl+C stops it.")
    if open_browser:
        webbrowser.open(address)
    config = uvicorn.Config(make_app(session, token, port), log_level="error", timeout_graceful_shutdown=3)
    try:
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
    finally:
        session.close()


def make_app(session: Session, token: str, port: int) -> FastAPI:
    """Return the application, with its guards."""
    app, hosts = FastAPI(openapi_url=None), [f"127.0.0.1:{port}", f"localhost:{port}"]

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        host, (_, given, *path) = request.headers.get("host"), f"{request.scope['path']}/".split("/")
        length = request.headers.get("content-length", "" if "transfer-encoding" in request.headers else "0")
        if host not in hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            response: Response = _refusal("irsplan answers only its own page, on this machine.", 403)
        elif not secrets.compare_digest(given.encode(), token.encode()):
            response = _refusal("Use the whole address that `irsplan open` printed.", 403)
        elif path[:2] != ["api", "uploads"] and not (length.isdigit() and int(length) <= _MAX_REQUEST_BYTES):
            response = _refusal("That request is too large.", 413)
        else:
            response = await answer(request)
        response.headers.update({name: text for name, text in _HEADERS.items() if name not in response.headers})
        return response

    @app.exception_handler(OSError)
    @app.exception_handler(IrsplanError)
    def refused(_: Request, error: Exception) -> Response:
        return _refusal(session.history.as_known(str(error)), 400)

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        reason = error.errors()[0]["msg"].removeprefix("Input ")
        return _refusal(f"This {reason}." if reason.startswith("should") else f"{reason}.", 422)

    app.include_router(_routes(session), prefix=f"/{token}")
    folders = [("irsplan.app", "static"), ("irsplan.report.page", "leaflet"), ("irsplan.report.page", "templates")]
    app.mount(f"/{token}/static", StaticFiles(packages=[*folders]))
    return app


def _routes(session: Session) -> APIRouter:
    routes, pages = APIRouter(), templates("irsplan.app")

    def answer(content: dict[str, Any] | None) -> Response:
        """None says that the page should ask again."""
        text = to_json(content or {"waiting": True}, inf_nan_mode="null", fallback=lambda value: value.tolist())
        return Response(session.history.as_known(text.decode()), media_type="application/json")

    @routes.get("/")
    def page() -> Response:
        return HTMLResponse(pages.get_template("page.html").render(mark=SurfaceMark(0, 0, 0, "?")))

    @routes.get("/results/{name:path}")
    def export(name: str) -> Response:
        """The report runs apart from this server's origin, so no script in it can act on the workspace."""
        if f"results/{name}" not in session.exports():
            return _refusal("There is no such export. Write the report first.", 404)
        apart = {"Content-Security-Policy": "sandbox allow-scripts allow-modals"}
        return FileResponse(session.root / "results" / name, headers=apart)

    @routes.get("/api/state")
    def state() -> Response:
        return answer(session.state())

    @routes.get("/api/ground")
    def ground() -> Response:
        if (model := session.ground) is None:
            raise InputError("The town is not built yet.")
        place = backdrop(model.world, model.params.area)
        svg = pages.get_template("backdrop.html").render(place=place)
        return answer({"svg": svg, "streets": place["street_names"]})

    @routes.get("/api/picture")
    def picture(layer: str = "level", first: str = "", second: str = "") -> Response:
        if first:
            return answer(session.comparison(layer, (first, second)))
        serial, found = session.picture()
        return answer(found.view(layer) | {"serial": serial} if found else None)

    @routes.get("/api/spot")
    def at_spot(x_m: _Metres, y_m: _Metres) -> Response:
        found = session.picture()[1]
        return answer(spot(found, x_m, y_m) if found else None)

    @routes.post("/api/edit")
    def edit(asked: Annotated[Edit, Body()]) -> Response:
        return answer(session.edit(asked))

    @routes.post("/api/reading")
    def reading(asked: FileEdit) -> Response:
        return answer(session.reading(asked))

    @routes.post("/api/alternative")
    def alternative(action: Annotated[Literal["save", "open", "delete"], Body()], name: _Name) -> Response:
        session.alternative(action, name)
        return state()

    @routes.post("/api/job")
    def job(asked: Annotated[Job | Start, Body(discriminator="kind")]) -> Response:
        session.begin(asked)
        return state()

    @routes.post("/api/{action}")
    def act(action: Literal["undo", "redo", "cancel", "retry"]) -> Response:
        {"cancel": session.cancel, "retry": session.retry}.get(action, lambda: session.step(back=action == "undo"))()
        return state()

    @routes.put("/api/uploads/{name}")
    async def upload(name: str, request: Request) -> Response:
        return answer({"name": await receive(session.root, name, request.stream())})

    return routes


def _refusal(problem: str, status: int) -> Response:
    return JSONResponse({"problem": problem}, status)
