"""Read a building file of any format."""

from pathlib import Path

from irsplan.inputs.formats import Format, format_of, unzipped, zip_members
from irsplan.params.world import Osm
from irsplan.world.sources.extract import Region, Survey
from irsplan.world.sources.gis import survey_layer
from irsplan.world.sources.osm import survey_elements
from irsplan.world.sources.osm_files import json_file_elements, pbf_elements, xml_elements


def survey_file(path: Path, region: Region, osm: Osm) -> Survey:
    """Return the buildings in and around a region."""
    found = format_of(path)
    if found is Format.ZIP and len(members := zip_members(path, (".osm", ".pbf"))) == 1:
        with unzipped(path, members[0]) as copy:
            if (found := format_of(copy)) is not Format.ZIP:
                return survey_file(copy, region, osm)
    if found is Format.OSM_PBF:
        return survey_elements(pbf_elements(path, region).__iter__, region)
    if elements := {Format.OSM_XML: xml_elements, Format.OVERPASS_JSON: json_file_elements}.get(found):
        return survey_elements(lambda: elements(path), region)
    return survey_layer(path, region, osm)
