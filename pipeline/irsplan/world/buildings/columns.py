"""The columns that the user names, and advice on those that could give the heights which are missing."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence

from irsplan.errors import ParameterError
from irsplan.params.world import Buildings
from irsplan.world.buildings.heights import HEIGHT_KEYS, LEVELS_KEYS, Piece
from irsplan.world.buildings.spelling import parse_elevation_m, parse_length_m
from irsplan.world.sources.extract import Extract
from irsplan.world.sources.tags import plain_key

_NAMED = ("height_column", "ground_column", "levels_column", "material_column")
_SHAPEFILE_LETTERS = 10
_EXAMPLES = 3
_HEIGHT_LIKE = re.compile(r"height|hgt|hoe?he|höhe|hoogte|haut|alt(?:ura|ezza)|roof|elev|(?:^|_)(?:h|ht|z)(?:_|$)")
_STOREYS_LIKE = re.compile(r"levels|floor|storey|stories|[eé]tage|planta|geschoss|piani|bouwlagen|(?:^|_)flrs?(?:_|$)")
_GROUND_LIKE = re.compile(r"ground|grnd|gnd|maaiveld|terrain|boden|base_?(?:elev|z)|(?:^|_)sol(?:_|$)|z_?min|min_?z")
_OTHER = re.compile(r"underground|basement|area|(?:min|max)_?level|min_floor|^(?:source|roof_(?:angle|dir|lev|col))")
_UNDERSTOOD = {*HEIGHT_KEYS, *LEVELS_KEYS, "height_m", "min_height", "building_min_height", "roof_height", "maxheight"}
_IN_FEET = re.compile(r"(?:ft|feet)$")


def with_columns_found(rules: Buildings, extract: Extract) -> Buildings:
    """Return the rules with each named column spelt as the source has it, which a shapefile may have shortened."""
    columns = _columns(extract)
    found = {}
    for key in _NAMED:
        column = getattr(rules, key)
        if not column or plain_key(column) in columns:
            continue
        if plain_key(column[:_SHAPEFILE_LETTERS]) in columns:
            found[key] = column[:_SHAPEFILE_LETTERS]
        elif key != "material_column" or plain_key(column) != "building_material":  # which a map may well lack
            nearest = difflib.get_close_matches(plain_key(column), sorted(columns), n=8, cutoff=0)
            raise ParameterError(
                f"buildings.{key}: no building in the area has a value for {column!r}. "
                f"The nearest columns that have are {', '.join(repr(columns[name]) for name in nearest)}."
            )
    return rules.model_copy(update=found)


def unit_warnings(pieces: Sequence[Piece], rules: Buildings, extract: Extract) -> list[str]:
    """Say where heights may be in another unit, or from another level, than they are read in."""
    keys = (plain_key(rules.height_column),) if rules.height_column else HEIGHT_KEYS
    plain = [(one, key) for one in pieces for key in keys if re.fullmatch(r"[\d.,]+", one.tags.get(key, ""))]
    if rules.height_column_unit == "ft" and not rules.height_column and (extract.unit_m is None or not plain):
        why = "OpenStreetMap's heights are in metres" if extract.unit_m is None else "there is no column `height`"
        return [f"buildings.height_column_unit is not used, as {why}. Set buildings.height_column too."]
    if not plain:
        return []
    warnings, name = [], _columns(extract).get(plain[0][1])
    is_in_feet = abs((extract.unit_m or 1) - 0.3048) < 1e-3
    if rules.height_column_unit == "m" and (_IN_FEET.search(keys[0]) or (is_in_feet and not keys[0].endswith("_m"))):
        why = "The file's coordinates are in feet" if is_in_feet else "Its name speaks of feet"
        warnings.append(
            f"{name!r} is read as metres. {why}; if the heights are too, set buildings.height_column_unit: ft."
        )
    if rules.height_column and not rules.ground_column:
        for ground in filter(_GROUND_LIKE.search, plain[0][0].tags.keys() - set(keys)):
            pairs = [[parse_elevation_m(one.tags.get(at, "")) or 0 for at in (key, ground)] for one, key in plain]
            if all(top > bottom for top, bottom in pairs) and max(bottom for _, bottom in pairs) > 3:
                warnings.append(
                    f"{name!r} is above {_columns(extract).get(ground)!r} for every building. If it is the roof's "
                    "elevation and not its height, name the ground's column in buildings.ground_column."
                )
    return sorted(warnings)


def column_advice(lacking: Sequence[Piece], rules: Buildings, extract: Extract) -> str:
    """Name the columns that look like heights or storeys, and have a number for buildings that lack a height."""
    named = {plain_key(column) for key in _NAMED if (column := getattr(rules, key))}
    columns = _columns(extract)
    likely = {key for key in columns.keys() - _UNDERSTOOD - named if not _OTHER.search(key.replace("ground_", ""))}
    likely = {key for key in likely if any(like.search(key) for like in (_HEIGHT_LIKE, _STOREYS_LIKE, _GROUND_LIKE))}
    values: dict[str, list[float]] = defaultdict(list)
    for piece in lacking:
        for key in likely & piece.tags.keys():
            if value := parse_length_m(piece.tags[key]):
                values[key].append(value)
    if len(set(values["geometry_z"])) < 2:  # a file that was only given a third coordinate
        del values["geometry_z"]
    ranked = sorted(values, key=lambda key: (-len(values[key]), key))
    grounds = [key for key in ranked if _GROUND_LIKE.search(key) and not _STOREYS_LIKE.search(key)]
    storeys = [key for key in ranked if _STOREYS_LIKE.search(key) and not _HEIGHT_LIKE.search(key)]
    heights = [key for key in ranked if key not in grounds + storeys]

    def listed(keys: list[str]) -> str:
        return " or ".join(f"{columns[key]!r} (up to {max(values[key]):g})" for key in keys[:_EXAMPLES])

    advice = []
    if heights:
        advice.append(
            f"{listed(heights)} may hold heights: name it in buildings.height_column. Is its unit metres or feet? "
            "For feet, set buildings.height_column_unit: ft."
        )
        if grounds:
            advice.append(f"If it is the roof's elevation, name {listed(grounds)} in buildings.ground_column.")
    if storeys:
        advice.append(f"{listed(storeys)} may hold storeys: name it in buildings.levels_column.")
    return " ".join(advice)


def _columns(extract: Extract) -> dict[str, str]:
    """Return the source's spelling of each plain key."""
    return {plain_key(key): key for key in sorted({key for building in extract.buildings for key in building.tags})}
