"""A scene as the native engine sees it: facets that reflect and edges that diffract."""

from typing import NamedTuple

import numpy as np

from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.geometry.edges import find_edges
from irsplan.tracing.geometry.facets import find_facets, ranges_of
from irsplan.tracing.geometry.materials import describe_materials
from irsplan.tracing.kernel import Floats, Ints, Records
from irsplan.tracing.mesh import Mesh


class Geometry(NamedTuple):
    """The arrays that every kernel reads."""

    facets: Records
    triangles: Floats  # in facet order, and in their facet's coordinates
    triangle_number: Ints  # in the mesh, for each of `triangles`
    facet_of: Ints  # by the mesh's triangle
    edges: Records
    facet_edges: Ints  # each facet's `edges` is a range of these
    materials: Records
    wavenumber: float


def build_geometry(mesh: Mesh, caster: Caster) -> tuple[Geometry, Records]:
    """Return the geometry, and the ground's convex creases."""
    facets, facet_of, triangles, numbers = find_facets(mesh)
    edges, creases = find_edges(mesh, facets, facet_of, caster)
    faces = edges["faces"].ravel()
    order = np.argsort(faces, kind="stable")
    facets["edges"] = ranges_of(faces[order], len(facets))
    facet_edges = (order // 2).astype(np.int32)
    materials, wavenumber = describe_materials(mesh), 2 * np.pi / mesh.wavelength_m
    return Geometry(facets, triangles, numbers, facet_of, edges, facet_edges, materials, wavenumber), creases
