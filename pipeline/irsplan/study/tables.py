"""A study's results as CSV."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from irsplan.inputs.tables import write_rows
from irsplan.study.points import Point


def point_record(point: Point) -> dict[str, Any]:
    """Return a point's columns. One that misses its target has no cost and no plan, lest they pass for an answer."""
    answer = {
        "cost": point.cost,
        "lower_bound": point.lower_bound,
        "gap": None if point.gap is None else round(point.gap, 9),
        "surfaces": len(point.installed),
        "tiles": point.tiles,
        "plan": [[*each[:3], each.device.tiles] for each in point.installed],
        "devices": [each.device.name for each in point.installed],
        "donors": [each.donor for each in point.installed],
    }
    return {
        "method": point.method,
        "required_cells": point.required_cells,
        **point.setting._asdict(),
        "status": point.status,
        "scope": "restricted" if point.restricted else "full",
        "covered_cells": point.covered_cells,
        **(answer if point.meets_target else dict.fromkeys(answer)),
        "covered_share": point.covered_share,
    }


def write_records(path: Path, records: Sequence[dict[str, Any]]) -> None:
    """Write records that share their keys; a list goes in as JSON."""
    write_rows(path, list(records[0]), ([_written(value) for value in record.values()] for record in records))


def _written(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return json.dumps(value) if isinstance(value, list) else value
