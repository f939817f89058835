"""Read a building file of any format."""

from pathlib import Path

from irsplan.inputs.formats import OSM_FORMATS, Format, format_of, unzipped, zip_members
from irsplan.params.world import Osm
from irsplan.world.sources.extract import Region, Survey
from irsplan.world.sources.gis import survey_layer
from irsplan.world.sources.osm import survey_elements
from irsplan.world.sources.osm_text import json_elements, json_file_members, xml_elements


def survey_file(path: Path, region: Region, osm: Osm) -> Survey:
    """Return the buildings in and around a region."""
    found = format_of(path)
    if found is Format.ZIP and len(members := zip_members(path, (".osm", ".pbf"))) == 1:
        with unzipped(path, members[0]) as copy:
            return _survey(copy, format_of(copy), region, osm)
    return _survey(path, found, region, osm)


def _survey(path: Path, found: Format, region: Region, osm: Osm) -> Survey:
    if found not in OSM_FORMATS:
        return survey_layer(path, region, osm)
    if found is Format.OSM_PBF:
        from irsplan.world.sources.osm_pbf import pbf_elements

        elements = pbf_elements(path, region)
        return survey_elements(lambda: elements, region)
    if found is Format.OSM_XML:
        return survey_elements(lambda: xml_elements(path), region)
    return survey_elements(lambda: json_elements(json_file_members(path), str(path)), region)
