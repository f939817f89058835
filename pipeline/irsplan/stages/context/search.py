"""The tracer on a workspace's scene, as every stage and command that searches opens it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.params.schema import Params
from irsplan.radio.links import peak_gain_db
from irsplan.stages.context.depth import sector_antennas
from irsplan.stages.flow import graph, outputs, provenance

if TYPE_CHECKING:
    from irsplan.radio.survey import Survey
    from irsplan.tracing.tracer import Tracer

CHECKPOINTS = outputs.SCRATCH / "checkpoints"


@contextmanager
def open_survey(root: Path, params: Params, *, is_last: bool = False, isotropic: bool = False) -> Iterator["Survey"]:
    """Yield a survey of the scene. What it finishes survives an interruption, and is cleared when the block ends well.

    The prepared scene is kept for the next block, unless this one `is_last`, which also clears older checkpoints.
    An `isotropic` survey does not depend on the sectors' antennas.
    """
    from irsplan.radio.survey import Survey

    folder, scene = root / CHECKPOINTS, tuple(provenance.digests(root, graph.MESH).values())
    others = set() if is_last else set(folder.glob("*"))
    tracer = _tracer(root, scene, params.radio.frequency_hz, os.environ.get("IRSPLAN_SCHEDULER"))
    yield Survey(tracer, params.trace, 0 if isotropic else peak_gain_db(sector_antennas(root, params)))
    for finished in set(folder.glob("*")) - others if others else [folder]:
        shutil.rmtree(finished, ignore_errors=True)
    if is_last:
        _tracer.cache_clear()


@lru_cache(maxsize=1)
def _tracer(root: Path, scene_digests: tuple[str, ...], frequency_hz: float, scheduler: str | None) -> "Tracer":
    from irsplan.tracing.mesh import load_mesh
    from irsplan.tracing.tracer import Tracer

    return Tracer(load_mesh(root / outputs.SCENE, frequency_hz), checkpoints=root / CHECKPOINTS, scheduler=scheduler)
