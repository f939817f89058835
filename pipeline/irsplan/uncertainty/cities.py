"""Drawn cities: those that a map could stand for.

Each height is multiplied by a log-normal factor, whose σ depends on where the height came from. Each block of touching
buildings moves and turns as one, and carries along what is mounted on it. Each receiver stands anywhere outdoors in its
cell. The ground, the trees and the materials stay as they are.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.special import ndtri

from irsplan.arrays import Floats, Indices
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M, Obstacles
from irsplan.params.layout import Grid
from irsplan.params.propagation import Uncertainty
from irsplan.world.mesh import Mesh
from irsplan.world.meshing import mesh_of, mesh_solids
from irsplan.world.model import GUESSED, Ground, Solid, World
from irsplan.world.shapes import as_array, blocks_of

_FIXED_GUESS_SIGMA = 0.4  # of a height that is not guessed from the neighbours, such as a shed's
_TOUCHING_M = 0.2
_MOUNTED_M = 0.6  # a point this near a footprint moves with it
_DEEPEST_M = 10.0  # a point that lies deeper in a building leaves it by the roof
_ROOF_GAP_M = (0.3, 2.0)  # the least and the most height that a point keeps above a roof that rises to it
_FOOTING_M = 2.0  # walls on a slope go this much deeper, so that no gap opens under them when they move
_PAVING_M = 0.5
_TRIES = 24  # to find an outdoor point in a cell


class Purpose(IntEnum):
    """What cities are drawn for. Each purpose has its own random numbers, whatever the seed."""

    ASSESSING = 0
    PLANNING = 1


class Stream(IntEnum):
    """What is drawn. Each has its own random numbers too, so that no σ changes the draws of another."""

    HEIGHTS = 0
    BLOCKS = 1
    RECEIVERS = 2
    RADIO = 3


def generator(seed: int, purpose: Purpose, stream: Stream, number: int = 0) -> np.random.Generator:
    """Return random numbers that no other choice of the arguments gives."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, stream, number)))


def stratified_normal(random: np.random.Generator, draws: int, *shape: int) -> Floats:
    """Return [draw, ...] standard normal values, as a Latin hypercube: each quantity takes every quantile range once.

    So no building is low, and no feed is lucky, in all of a few draws.
    """
    ranks = random.random((draws, *shape)).argsort(axis=0)
    return np.asarray(ndtri(((ranks + random.random(ranks.shape)) / draws).clip(1e-12, 1 - 1e-12)))


def is_users_scene(world: World) -> bool:
    """Tell whether the solids were worked out from triangles, and not the triangles from the solids."""
    return any(solid.height_source == "scene" for solid in world.solids)


@dataclass(frozen=True, eq=False)
class Cities:
    """The cities that are drawn from a map for one purpose."""

    world: World
    mesh: Mesh
    doubts: Uncertainty
    purpose: Purpose
    material: str = "concrete"  # of a solid that names none

    def __len__(self) -> int:
        return self.doubts.cities if self.purpose is Purpose.ASSESSING else self.doubts.planning_cities

    def __getitem__(self, number: int) -> "City":
        moves, heights = self._normals
        turn = np.radians(self.doubts.turn_sigma_deg) * moves[number, :, 2]
        shift_m = self.doubts.shift_sigma_m * moves[number, :, :2]
        return City(self, number, shift_m, turn, np.exp(self.height_sigma * heights[number, self.building]))

    @cached_property
    def obstacles(self) -> Obstacles:
        """The map's solids."""
        return Obstacles(self.world)

    @cached_property
    def block(self) -> NDArray[np.int32]:
        """[solid]"""
        return blocks_of(self.obstacles.footprints, _TOUCHING_M) if self.world.solids else np.zeros(0, np.int32)

    @cached_property
    def building(self) -> Indices:
        """[solid]: those with one number rise and fall together. A user's scene is stretched block by block."""
        names = self.block if is_users_scene(self.world) else [solid.osm_id for solid in self.world.solids]
        return np.unique(names, return_inverse=True)[1]

    @cached_property
    def height_sigma(self) -> Floats:
        """[solid]"""
        doubts = self.doubts

        def sigma(solid: Solid) -> float:
            if solid.height_source != GUESSED:
                return doubts.levels_height_sigma if solid.height_source == "levels" else doubts.known_height_sigma
            if doubts.guessed_height_sigma is None:
                return solid.height_sigma or _FIXED_GUESS_SIGMA
            return doubts.guessed_height_sigma

        return np.array([sigma(solid) for solid in self.world.solids])

    @cached_property
    def centres_m(self) -> Floats:
        """[block, 3]: the centre of its footprints, at the level that it stands on."""
        footprints, level_m = self.obstacles.footprints, [solid.ground_z_m for solid in self.world.solids]
        own_m, area = (*shapely.get_coordinates(shapely.centroid(footprints)).T, level_m), shapely.area(footprints)
        return np.column_stack([np.bincount(self.block, area * each) / np.bincount(self.block, area) for each in own_m])

    @cached_property
    def supports(self) -> list[tuple[int, int]]:
        """Each raised solid with each solid that it rests on."""
        footprints, base_m, top_m = self.obstacles.footprints, self.obstacles.base_z_m, self.obstacles.top_z_m
        raised = np.flatnonzero(np.isfinite(base_m))
        upper, lower = self.obstacles.tree.query(shapely.buffer(footprints[raised], -_TOUCHING_M), "intersects")
        upper = raised[upper]
        rests = (base_m[lower] < base_m[upper]) & (base_m[upper] <= top_m[lower] + _TOUCHING_M)
        return list(zip(upper[rests].tolist(), lower[rests].tolist(), strict=True))

    def solid_near(self, points_m: Floats) -> Indices:
        """Return the solid that each [point, 2] lies in or is mounted on, or -1."""
        found = np.full(len(points_m), -1)
        point, solid = self.obstacles.tree.query_nearest(shapely.points(points_m), _MOUNTED_M, all_matches=False)
        found[point] = solid
        return found

    @cached_property
    def _normals(self) -> tuple[Floats, Floats]:
        """[city, block, 3] and [city, building]"""
        blocks, heights = (generator(self.doubts.seed, self.purpose, each) for each in (Stream.BLOCKS, Stream.HEIGHTS))
        return (
            stratified_normal(blocks, len(self), len(self.centres_m), 3),
            stratified_normal(heights, len(self), self.building.max(initial=-1) + 1),
        )


@dataclass(frozen=True, eq=False)
class City:
    """One drawn city. Its solids are the map's, in the same order."""

    drawn_from: Cities
    number: int
    shift_m: Floats  # [block, 2]
    turn: Floats  # [block], anticlockwise, in radians
    factor: Floats  # [solid], on its heights

    @cached_property
    def obstacles(self) -> Obstacles:
        """The city's solids."""
        return Obstacles(replace(self.drawn_from.world, solids=self._solids()))

    def mesh(self) -> Mesh:
        """Return the city's triangles."""
        return self._bent_mesh() if is_users_scene(self.drawn_from.world) else self._new_mesh()

    def mounted(self, points_m: Floats) -> Floats:
        """Return where sectors, sites or fixed receivers [point, 3] stand: moved with their walls, and out of any."""
        on_map, here, moved_m = self.drawn_from, self.obstacles, points_m.copy()
        solid = on_map.solid_near(points_m[:, :2])
        moved_m[solid >= 0, :2] = self._moved(points_m[solid >= 0, :2], on_map.block[solid[solid >= 0]])
        heights_m = points_m[:, 2] - here.ground_z_m(points_m)
        roofs_m = on_map.obstacles.roof_heights(points_m[:, :2])
        for point in np.flatnonzero(here.blocked(moved_m[:, :2], heights_m)):
            place_m, gap_m = moved_m[point, :2], heights_m[point] - roofs_m[point]
            is_on_roof = roofs_m[point] > 0 and gap_m > 0
            if not is_on_roof and (clear := here.clear_point(tuple(place_m), [heights_m[point]], _DEEPEST_M)):
                moved_m[point, :2] = clear
            else:
                heights_m[point] = here.nearby_heights(place_m[None])[0] + np.clip(gap_m, *_ROOF_GAP_M)
        moved_m[:, 2] = heights_m + here.ground_z_m(moved_m)
        return moved_m

    def receivers(self, cells: Cells, grid: Grid) -> Floats:
        """Return [cell, 3]. A listed point, and a receiver that stands in for indoors, keep their place."""
        on_map, here, receivers_m = self.drawn_from, self.obstacles, self.mounted(cells.position_m)
        waiting = np.flatnonzero(cells.is_square & (cells.entry_loss_db == 0))
        width_m = on_map.doubts.receiver_spread * grid.cell_m
        random = generator(on_map.doubts.seed, on_map.purpose, Stream.RECEIVERS, self.number)
        for _ in range(_TRIES if width_m else 0):
            tried_m = cells.position_m[waiting, :2] + width_m * (random.random((len(waiting), 2)) - 0.5)
            floor_m, mapped_m = here.roof_heights(tried_m), on_map.obstacles.roof_heights(tried_m)
            is_low_roof = cells.on_roof[waiting] & (mapped_m > 0) & (mapped_m <= grid.occupied_above_m)
            heights_m = floor_m + grid.receiver_height_m
            is_free = ((floor_m == 0) | is_low_roof) & ~here.blocked(tried_m, heights_m, CLEARANCE_M)
            receivers_m[waiting[is_free]] = np.column_stack([tried_m, heights_m + here.ground_z_m(tried_m)])[is_free]
            if not len(waiting := waiting[~is_free]):
                break
        return receivers_m

    def _moved(self, points_m: Floats, block: NDArray[np.int32]) -> Floats:
        spokes = (points_m - self.drawn_from.centres_m[block, :2]) @ [1, 1j]
        swing = spokes * np.expm1(1j * self.turn[block])
        return np.asarray(points_m + self.shift_m[block] + np.column_stack([swing.real, swing.imag]))

    def _solids(self) -> list[Solid]:
        on_map, footprints = self.drawn_from, as_array(self.drawn_from.obstacles.footprints)
        corners_m, owner = shapely.get_coordinates(footprints, return_index=True)
        shapely.set_coordinates(footprints, self._moved(corners_m, on_map.block[owner]))
        footing_m, stretched = self._footing_m, is_users_scene(on_map.world)
        solids = []
        for solid, footprint, factor, block in zip(
            on_map.world.solids, footprints, self.factor.tolist(), on_map.block, strict=True
        ):
            rise_m = (factor - 1) * (solid.ground_z_m - on_map.centres_m[block, 2]) if stretched else 0.0
            solids.append(
                replace(
                    solid,
                    footprint=footprint if footprint.is_valid else footprint.buffer(0),
                    height_m=solid.height_m * factor,
                    min_height_m=solid.min_height_m * factor,
                    ground_z_m=solid.ground_z_m + rise_m,
                    sunk_m=solid.sunk_m + footing_m,
                )
            )
        for upper, lower in on_map.supports:
            base_m = max(solids[lower].top_z_m - solids[upper].ground_z_m, CLEARANCE_M)
            solids[upper] = replace(solids[upper], min_height_m=min(solids[upper].min_height_m, base_m))
        return solids

    @property
    def _footing_m(self) -> float:
        return 0.0 if self.drawn_from.world.ground.is_level else _FOOTING_M

    def _new_mesh(self) -> Mesh:
        """Mesh the drawn solids on the map's ground."""
        mesh, solids, usual = self.drawn_from.mesh, self.obstacles.solids, self.drawn_from.material
        is_ground = mesh.ground
        if any(solid.material for solid in solids):
            faces, names = mesh_of(solids, Ground(), usual), mesh.material_names[mesh.material]
            alike = np.array([(2 * (names == each.itu_type) + ~is_ground).argmax() for each in faces.materials])
            corners_m, like = faces.corners_m, alike[faces.material]
        else:
            corners_m = mesh_solids(solids)
            like = np.full(len(corners_m), is_ground.argmin())
        ground = np.flatnonzero(is_ground)
        return _with_triangles(mesh, np.concatenate([mesh.corners_m[ground], corners_m]), np.append(ground, like))

    def _bent_mesh(self) -> Mesh:
        """Move and stretch the triangles of each block, since the solids of a user's scene are only its outline."""
        on_map, corners_m = self.drawn_from, self.drawn_from.mesh.corners_m.copy()
        solid = on_map.solid_near(corners_m[..., :2].mean(axis=1))
        is_foot = corners_m[..., 2] < on_map.world.ground_m(corners_m) + _PAVING_M
        built = np.flatnonzero((solid >= 0) & ~on_map.mesh.ground)
        points_m, owner = corners_m[built].reshape(-1, 3), np.repeat(solid[built], 3)
        block = on_map.block[owner]
        points_m[:, :2] = self._moved(points_m[:, :2], block)
        points_m[:, 2] += (self.factor[owner] - 1) * (points_m[:, 2] - on_map.centres_m[block, 2])
        points_m[:, 2] -= self._footing_m * is_foot[built].ravel()
        corners_m[built] = points_m.astype(np.float32).reshape(-1, 3, 3)
        return _with_triangles(on_map.mesh, corners_m, np.arange(len(corners_m)))


def _with_triangles(mesh: Mesh, corners_m: Floats, like: Indices) -> Mesh:
    """Return a mesh of other triangles, each with the material and the name of one of this mesh's."""
    is_solid = np.linalg.norm(np.cross(*(corners_m[:, 1:] - corners_m[:, :1]).swapaxes(0, 1)), axis=1) > 1e-9
    return replace(mesh.only(like[is_solid]), corners_m=corners_m[is_solid], scene=None)
