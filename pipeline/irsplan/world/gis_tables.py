"""The buildings near a region in a GeoPackage or a shapefile, read through its spatial index."""

import warnings
from pathlib import Path

import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from irsplan.errors import InputError
from irsplan.world.extract import Survey
from irsplan.world.features import Feature, as_buildings, located, names_buildings, tags_of, to_wgs84
from irsplan.world.region import Box, Region


def survey_table(path: Path, region: Region, chosen_layer: str | None, chosen_crs: str | None) -> Survey:
    """Read one layer's rows near the region."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on rings that the scene stage repairs and counts
            return _survey(path, region, _layer(path, chosen_layer), chosen_crs)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read ({str(error)[:200]}). Export it again, as a GeoPackage.") from error


def _survey(path: Path, region: Region, layer: str, chosen_crs: str | None) -> Survey:
    info = pyogrio.read_info(path.absolute(), layer=layer)
    stated = info["crs"] if "Undefined" not in str(info["crs"])[:40] else None
    crs, box = located(path, stated, chosen_crs, region)
    features = _rows(path, layer, box)
    is_labelled = names_buildings({*info["fields"], *(key for feature in features for key in feature.tags)})
    placed = [feature for feature in features if feature.geometry is not None]
    survey = Survey(as_buildings(placed, crs, is_labelled=is_labelled), unplaced=len(features) - len(placed))
    if info["total_bounds"] is not None:
        survey.landmark = to_wgs84(
            shapely.MultiPoint([info["total_bounds"][:2], info["total_bounds"][2:]]).centroid, crs
        ).coords[0]
    return survey


def _rows(path: Path, layer: str, box: Box) -> list[Feature]:
    meta, numbers, shapes, columns = pyogrio.raw.read(
        path.absolute(), layer=layer, bbox=tuple(box), force_2d=True, return_fids=True, datetime_as_string=True
    )
    geometries = shapely.from_wkb(shapes, on_invalid="fix")
    return [
        Feature(f"feature/{number}", geometry, tags_of(dict(zip(meta["fields"], values, strict=True))))
        for number, geometry, *values in zip(numbers, geometries, *columns, strict=True)
    ]


def _layer(path: Path, chosen: str | None) -> str:
    kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(path.absolute()) if kind}
    listed = ", ".join(map(repr, kinds)) or "none"
    if chosen is not None:
        if chosen not in kinds:
            raise InputError(f"{path} has no layer {chosen!r}. Set osm.layer to one of its layers: {listed}.")
        return chosen
    areas = [name for name, kind in kinds.items() if "Point" not in kind and "LineString" not in kind]
    named = [name for name in areas if "building" in name.casefold()]
    for candidates in (list(kinds), areas, named, [name for name in areas if name == "multipolygons"]):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"It is not clear which layer of {path} holds the buildings. Set osm.layer to one of: {listed}.")
