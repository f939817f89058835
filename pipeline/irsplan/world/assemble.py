"""Put a world together, from the map and rasters or from the user's own scene."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from irsplan.errors import ParameterError
from irsplan.inputs.frame import LocalFrame, frame_of
from irsplan.inputs.rasters import read_raster
from irsplan.inputs.text import locate
from irsplan.params.world import Area, Terrain, Vegetation
from irsplan.world import vegetation
from irsplan.world.buildings.build import build_city
from irsplan.world.buildings.raster_heights import AROUND_M
from irsplan.world.meshing.faces import Faces
from irsplan.world.meshing.scene_files import ground_reach_m, read_faces, scene_faces
from irsplan.world.model import World, WorldRequest
from irsplan.world.shapes import as_array, in_metres
from irsplan.world.sources.extract import Extract
from irsplan.world.sources.locations import objects_file
from irsplan.world.storage import world_beside
from irsplan.world.surroundings import with_surroundings
from irsplan.world.terrain import read_relief
from irsplan.world.user_scene import survey_scene


def build_world(asked: WorldRequest, extract: Extract | None) -> tuple[World, Faces]:
    """Return the world of a map's extract, or else of the user's scene; and the triangles to trace."""
    area, root = asked.area, asked.files.folder
    if extract is not None:
        world = replace(_from_map(extract, asked), reach_m=area.reach_m)
        materials = asked.buildings.material, asked.buildings.ground_material
        faces = scene_faces(world.solids, area.reach_m, *materials, world.ground)
    elif asked.heights_m:
        raise ParameterError("The buildings of scene.file cannot be given other heights. Edit the scene itself.")
    else:
        world, faces = _from_scene(locate(root, asked.scene_file or ""), frame_of(area), area.reach_m, asked.terrain)
    # Sites are numbered along each outline, so all run the same way round.
    outlines = shapely.orient_polygons(as_array(solid.footprint for solid in world.solids))
    solids = [replace(solid, footprint=outline) for solid, outline in zip(world.solids, outlines, strict=True)]
    return _with_trees(replace(world, solids=solids), root, asked.vegetation, area, extract), faces


def _from_map(extract: Extract, asked: WorldRequest) -> World:
    root, buildings, terrain = asked.files.folder, asked.buildings, asked.terrain
    frame, half_size_m = extract.region.frame, extract.region.half_size_m
    relief = heights = None
    if terrain.file or buildings.height_raster:
        outlines = in_metres(as_array(building.geometry for building in extract.buildings), frame)
        reach_m = ground_reach_m(float(np.abs(shapely.total_bounds(outlines)).max()), half_size_m)
    if terrain.file:
        files = [locate(root, name) for name in terrain.file]
        relief = read_relief(files, frame, reach_m, half_size_m, terrain)
    if buildings.height_raster:
        files = [locate(root, name) for name in buildings.height_raster]
        unit, band = buildings.height_raster_unit, buildings.height_raster_band
        heights = read_raster(files, frame, reach_m + AROUND_M, key="buildings.height_raster", unit=unit, band=band)
    corrections = locate(root, buildings.corrections) if buildings.corrections else None
    world = build_city(extract, buildings, corrections, relief, heights, asked.heights_m)
    return with_surroundings(world, extract)


def _from_scene(path: Path, frame: LocalFrame | None, half_size_m: float, terrain: Terrain) -> tuple[World, Faces]:
    """Return the world of a Sionna RT scene, and the triangles to trace."""
    survey = survey_scene(read_faces(path), half_size_m, terrain.max_error_m, is_own=objects_file(path).is_file())
    if (own := world_beside(path)) is not None:  # its solids are exact, and know their names and their heights' sources
        return replace(own, frame=frame, ground=survey.ground, warnings=survey.warnings), survey.faces
    return World(survey.solids, frame, survey.ground, counts=survey.counts, warnings=survey.warnings), survey.faces


def _with_trees(world: World, root: Path, rules: Vegetation, area: Area, extract: Extract | None) -> World:
    """Add the foliage that the parameters ask for."""
    if rules.source == "none":
        return world
    if rules.source != "osm" or extract is None:
        planting = vegetation.from_file(locate(root, rules.source), world.frame, area, world.ground, rules)
    else:
        planting = vegetation.from_map(extract.surroundings, extract.region.frame, area, world.ground, rules)
    counts, warnings = {**world.counts, **planting.counts}, [*world.warnings, *planting.warnings]
    return replace(world, vegetation=planting.foliage, counts=counts, warnings=warnings)
