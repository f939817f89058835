"""The layout as a JSON file, with one list per field."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.layout.model import Cells, Layout, Sectors, Sites

# Each field's type, and the size of its second axis if it has one. Older files lack the fields that have defaults.
_Fields = dict[str, tuple[Any, ...]]
_SECTORS: _Fields = {"sector_id": (str,), "position_m": (float, 3), "height_m": (float,)}
_CELLS: _Fields = {
    **dict.fromkeys(("row", "column"), (np.int64,)),
    "position_m": (float, 3),
    **dict.fromkeys(("in_courtyard", "on_roof"), (bool,)),
    "cell_id": (str,),
    **dict.fromkeys(("weight", "entry_loss_db", "ground_z_m"), (float,)),
}


def write_layout(path: Path, layout: Layout) -> None:
    """Write a layout. A height that a site lacks is null."""
    content = {
        "base_station_m": layout.base_station_m.tolist(),
        "notes": list(layout.notes),
        **{name: _lists(getattr(layout, name)) for name in ("sectors", "cells", "sites", "area_cells")},
    }
    write_json(path, content, indent=None)


def read_layout(path: Path) -> Layout:
    """Read what `write_layout` wrote."""
    content = read_json(path)
    try:
        sectors = {"sectors": Sectors(**_arrays(content["sectors"], _SECTORS))} if "sectors" in content else {}
        return Layout(
            base_station_m=np.array(content["base_station_m"], dtype=float).reshape(3),
            cells=Cells(**_arrays(content["cells"], _CELLS)),
            area_cells=Cells(**_arrays(content["area_cells"], _CELLS)),
            sites=_sites(content["sites"]),
            notes=tuple(content["notes"]),
            **sectors,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a whole layout ({error}). Run `irsplan trace` again.") from error


def _lists(group: Sectors | Cells | Sites) -> dict[str, Any]:
    return {name: np.ma.masked_where(array != array, array).tolist() for name, array in vars(group).items()}


def _sites(lists: dict[str, Any]) -> Sites:
    heights = len(lists["height_m"][0]) if lists["site_id"] else 1
    fields: _Fields = {
        **dict.fromkeys(("site_id", "mount", "rule"), (str,)),
        **dict.fromkeys(("facing_deg", "ground_z_m"), (float,)),
        "position_m": (float, 2),
        "height_m": (float, heights),
        "on_wall": (bool, heights),
    }
    sites = Sites(**_arrays(lists, fields))
    return sites if "rule" in lists else _with_first_rule(sites)


def _with_first_rule(sites: Sites) -> Sites:
    """The oldest files do not name their sites' rule, but have only one, whose ids tell it."""
    if all(re.fullmatch(r"r\d+c\d+", name) for name in sites.site_id.tolist()):
        return sites
    is_facade = (sites.mount == "wall").all() and all(re.search(r":\d+$", name) for name in sites.site_id.tolist())
    rule = np.full(len(sites.site_id), "facade" if is_facade else "file")
    return replace(sites, rule=rule, mount=np.where(sites.on_wall.any(axis=1), "wall", "pole"))


def _arrays(lists: dict[str, Any], fields: _Fields) -> dict[str, NDArray[Any]]:
    count = len(lists["position_m"])
    return {
        name: np.array(lists[name], dtype=kind).reshape(count, *more)
        for name, (kind, *more) in fields.items()
        if name in lists
    }
