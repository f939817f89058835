"""A workspace's radio model, which the plan, `predict` and `compare` share."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.errors import InputError
from irsplan.layout.sectors import place_sectors, sectors_of
from irsplan.params.schema import Params
from irsplan.params.street import Propagation
from irsplan.radio.antennas import antenna_of
from irsplan.radio.calibration.record import Calibration, read_calibration
from irsplan.radio.depth import Floats
from irsplan.radio.links import Medium, RadioModel
from irsplan.radio.street import Street
from irsplan.stages.context import depth
from irsplan.stages.flow import outputs, provenance
from irsplan.stages.scene import read_world
from irsplan.tracing.paths import PathTable
from irsplan.world.foliage import Foliage, loss_db

if TYPE_CHECKING:
    from irsplan.world.model import World


def radio_model(root: Path, params: Params, world: "World | None" = None) -> RadioModel:
    """Return the model that the parameters describe, calibrated if they name measurements.

    The world is read only if the model needs it.
    """
    if world is None and depth.has_losses(params):
        world = read_world(root, params)
    if (fitted := calibration_of(root, params)) is None:
        return RadioModel(medium_of(params, params.propagation, world), depth.sector_antennas(root, params))
    sectors = sectors_of(root, params)
    return RadioModel(
        medium_of(params, fitted.propagation, world),
        [antenna_of(fitted.aimed(each.sector_id, each.antenna), root) for each in sectors],
        offsets_db=[fitted.offset_db(each.sector_id) for each in sectors],
        correction_db=lambda sector, *links: fitted.correction_db(sectors[sector].sector_id, *links),
    )


def calibration_of(root: Path, params: Params) -> Calibration | None:
    """Return the workspace's calibration, which must be current, or None if it has no measurements."""
    if params.measurements.file is None:
        return None
    if not (root / outputs.CALIBRATION).is_file():
        raise InputError("measurements.file is set, but the model is not yet fitted to it. Run `irsplan calibrate`.")
    provenance.require_current(root, params, outputs.CALIBRATION)
    return read_calibration(root / outputs.CALIBRATION)


def medium_of(params: Params, terms: Propagation, world: "World | None") -> Medium:
    """Return what lies along the paths, with the given terms of the street model."""
    street = Street(terms, params.radio.frequency_hz)
    if world is None:
        return Medium(street, params.trace.prune_db)
    ground_m = None if world.ground.range_m == (0, 0) else world.ground_m
    foliage = partial(_left_by_trees, world.vegetation, params) if world.vegetation else None
    hills = None
    if not world.ground.is_level:
        from irsplan.tracing.fields.hills import power_over_hills

        hills = power_over_hills(world.ground.corners_m, params.radio.frequency_hz)
    return Medium(street, params.trace.prune_db, ground_m=ground_m, foliage=foliage, hills=hills)


def _left_by_trees(trees: Foliage, params: Params, paths: PathTable) -> Floats:
    ends_m = paths.sources_m[paths.source], paths.receivers_m[paths.receiver]
    depth_m = trees.path_depth_m(*ends_m, paths.vertices_m, paths.vertex_start)
    return 10 ** (-loss_db(depth_m, params.radio.frequency_hz, params.vegetation) / 10)


def sector_positions(root: Path, params: Params, world: "World") -> Floats:
    """Return [sector, 3]: where the layout puts the sectors, without making the rest of it."""
    from irsplan.layout.obstacles import Obstacles

    return place_sectors(Obstacles(world), sectors_of(root, params), params.area)[0].position_m
