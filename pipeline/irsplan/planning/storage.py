"""Plan files: ours, and the bare lists of surfaces that other programs write."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from irsplan.errors import InputError
from irsplan.files import FORMAT_VERSION, read_json, write_json
from irsplan.planning.plan import Plan


def plan_content(plan: Plan) -> dict[str, Any]:
    """Return the JSON object of a plan. What is unknown about a surface is left out."""
    surfaces = [surface.model_dump(exclude_none=True) for surface in plan.surfaces]
    return {"format_version": FORMAT_VERSION, **plan.model_dump(mode="json"), "surfaces": surfaces}


def write_plan(path: Path, plan: Plan) -> None:
    """Write a plan."""
    write_json(path, plan_content(plan))


def read_plan(path: Path) -> Plan:
    """Read a plan that irsplan wrote."""
    try:
        return Plan.model_validate(read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is not a whole plan (`{key}`: {first['msg']}). Run `irsplan solve` again.") from error


def read_surfaces(path: Path) -> list[Any]:
    """Read only the `surfaces` of a plan made anywhere; nothing else that it claims is used."""
    surfaces = read_json(path).get("surfaces")
    if isinstance(surfaces, dict):  # MATLAB's jsonencode writes a list of one as its element
        return [surfaces]
    if not isinstance(surfaces, list):
        raise InputError(
            f"{path} has no list `surfaces`. Write a plan as "
            '{"surfaces": [{"site": 0, "height_index": 0, "orientation_index": 0, "tiles": 4}]}.'
        )
    return surfaces
