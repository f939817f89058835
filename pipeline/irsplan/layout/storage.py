"""The layout as a JSON file, with one list per field."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.layout.model import Cells, Layout, Sites


def write_layout(path: Path, layout: Layout) -> None:
    """Write a layout. A height that a site lacks is null."""
    content = {
        "base_station_m": layout.base_station_m.tolist(),
        "notes": list(layout.notes),
        "cells": _lists(layout.cells),
        "sites": _lists(layout.sites),
        "area_cells": _lists(layout.area_cells),
    }
    write_json(path, content, indent=None)


def read_layout(path: Path) -> Layout:
    """Read what `write_layout` wrote."""
    content = read_json(path)
    try:
        return Layout(
            base_station_m=np.array(content["base_station_m"], dtype=float).reshape(3),
            cells=_cells(content["cells"]),
            area_cells=_cells(content["area_cells"]),
            sites=_sites(content["sites"]),
            notes=tuple(content["notes"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a whole layout ({error}). Run `irsplan trace` again.") from error


def _lists(group: Cells | Sites) -> dict[str, Any]:
    arrays = {field.name: getattr(group, field.name) for field in dataclasses.fields(group)}
    return {name: np.ma.masked_where(array != array, array).tolist() for name, array in arrays.items()}


def _cells(lists: dict[str, Any]) -> Cells:
    count = len(lists["row"])
    return Cells(
        row=np.array(lists["row"], dtype=np.int64),
        column=np.array(lists["column"], dtype=np.int64).reshape(count),
        position_m=np.array(lists["position_m"], dtype=float).reshape(count, 3),
        in_courtyard=np.array(lists["in_courtyard"], dtype=bool).reshape(count),
        on_roof=np.array(lists["on_roof"], dtype=bool).reshape(count),
    )


def _sites(lists: dict[str, Any]) -> Sites:
    count = len(lists["site_id"])
    states = (count, len(lists["height_m"][0]) if count else 1)
    return Sites(
        site_id=np.array(lists["site_id"], dtype=np.str_),
        position_m=np.array(lists["position_m"], dtype=float).reshape(count, 2),
        height_m=np.array(lists["height_m"], dtype=float).reshape(states),
        facing_deg=np.array(lists["facing_deg"], dtype=float).reshape(count),
        on_wall=np.array(lists["on_wall"], dtype=bool).reshape(states),
    )
