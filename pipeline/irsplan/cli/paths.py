"""`irsplan paths`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsplan.console import show
from irsplan.errors import ParameterError
from irsplan.params.plan import Radio
from irsplan.params.propagation import Trace

if TYPE_CHECKING:
    from irsplan.tracing.paths import PathTable

_SEARCH = Trace()
_FREQUENCY_HZ = Radio().frequency_hz


def paths(
    scene: Annotated[Path, typer.Option(metavar="XML", help="A Sionna RT scene.")],
    tx: Annotated[str, typer.Option(metavar="X,Y,Z", help="The transmitter, in the scene's metres.")],
    rx: Annotated[list[str], typer.Option(metavar="X,Y,Z", help="A receiver; repeat it for more.")],
    engine: Annotated[str, typer.Option(help="native or sionna.")] = _SEARCH.engine,
    reflections: Annotated[int, typer.Option(help="Most reflections on a path.")] = _SEARCH.reflections,
    diffractions: Annotated[int, typer.Option(help="Most diffractions on a path.")] = _SEARCH.diffractions,
    prune_db: Annotated[float, typer.Option(help="Drop paths this far below the strongest.")] = _SEARCH.prune_db,
    floor_db: Annotated[float, typer.Option(help="Drop paths below this gain.")] = _SEARCH.floor_db,
    frequency_hz: Annotated[float, typer.Option(help="The carrier.")] = _FREQUENCY_HZ,
    polarization: Annotated[str, typer.Option(metavar="V|H", help="Of both antennas.")] = "V",
    rays: Annotated[int | None, typer.Option(help="Rays from each end point.")] = _SEARCH.rays,
    double_reflections: Annotated[
        int, typer.Option(help="Most reflections on each leg of a path with two diffractions.")
    ] = _SEARCH.double_reflections,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the paths of a few links in any Sionna RT scene."""
    source, receivers = _point("--tx", tx), [_point("--rx", text) for text in rx]
    if source in receivers:
        raise ParameterError(f"--tx and --rx are both at {tx}. Move one of them.")

    from irsplan.tracing.scene import trace_paths

    table = trace_paths(
        scene,
        source,
        receivers,
        frequency_hz=frequency_hz,
        engine=engine,
        reflections=reflections,
        diffractions=diffractions,
        prune_db=prune_db,
        floor_db=floor_db,
        polarization=polarization.upper(),
        rays=rays,
        double_reflections=double_reflections,
    )
    links = _by_receiver(table)
    show(json.dumps(links, indent=2) if as_json else "\n".join(map(_describe, rx, links)))


def _point(flag: str, text: str) -> list[float]:
    try:
        x, y, z = map(float, text.replace("−", "-").split(","))
    except ValueError as error:
        raise ParameterError(f"{flag} {text} is not a point. Give three numbers, as in {flag} 10,-20,1.5.") from error
    return [x, y, z]


def _by_receiver(table: "PathTable") -> list[list[dict[str, Any]]]:
    links: list[list[dict[str, Any]]] = [[] for _ in table.receivers_m]
    start = table.vertex_start
    for path, gain in enumerate(table.gain):
        links[table.receiver[path]].append(
            {
                "gain_db": 20 * math.log10(abs(gain)),
                "phase_deg": math.degrees(math.atan2(gain.imag, gain.real)),
                "length_m": table.length_m[path],
                "interactions": table.interactions[path].decode(),
                "vertices": table.vertices_m[start[path] : start[path + 1]].tolist(),
            }
        )
    return links


def _describe(receiver: str, link: list[dict[str, Any]]) -> str:
    if not link:
        return f"Receiver {receiver}: no path. It may be indoors or underground, or need a lower --floor-db."
    total_db = 10 * math.log10(sum(10 ** (path["gain_db"] / 10) for path in link))
    lines = [f"Receiver {receiver}: {total_db:.2f} dB in all"]
    for path in link:
        by_way_of = " ".join("({:.2f}, {:.2f}, {:.2f})".format(*vertex) for vertex in path["vertices"])
        kind = path["interactions"] or "direct"
        lines.append(f"  {path['gain_db']:8.2f} dB {path['length_m']:8.2f} m  {kind:<6} {by_way_of}".rstrip())
    return "\n".join(lines)
