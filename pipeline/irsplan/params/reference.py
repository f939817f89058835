"""The parameter reference, written from the schema.

In the checkout, `python -m irsplan.params.reference` rewrites params.yaml and docs/parameters.md.
"""

import types
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from irsplan.files import write_text
from irsplan.params.keys import fields, value_of
from irsplan.params.presets import PRESETS
from irsplan.params.schema import PAPER, Params
from irsplan.params.section import Section, TableSection
from irsplan.params.template import render_params, summary, yaml_value

_INTRODUCTION = """\
# Parameters

Every key of `params.yaml`. The first key, `preset`, supplies the defaults: those of `planning`, or with
`preset: paper` those of the paper's system, which are marked below where they differ. This page and the checked-in
`params.yaml` are generated from the schema by `python -m irsplan.params.reference`.

- A key that is left out takes its default. `null` means "not set".
- A range such as `>0…100` includes its ends, unless marked. `network`, `sites`, `catalogue`, `measurements`,
  `buildings` and `vegetation` also take [`columns` and `sheet`](tables.md).
- Without `area.name`, a place other than the default goes by its coordinates.
- A key's name gives its unit. Paths are relative to the folder of `params.yaml`.
- The file is YAML 1.2 in UTF-8, as DVC reads it, so `2.8e9` is a number. A lone item counts as a list of one.
- Where a command takes `--set`, it takes these keys: `--set plan.site_cost=10`.
- `irsplan check` validates the whole file, and lists every mistake by its key.

[Layout](layout.md) explains `target` and `sites`, and gives the limits on their size.
"""
_BOUNDS = {"gt": ">", "ge": "", "lt": "<", "le": ""}


def render_reference() -> str:
    """Return docs/parameters.md."""
    sections = {key: value for key, _ in fields() if isinstance(value := value_of(Params(), key), Section)}
    alike = ("mounts.pole", "mounts.roof", "mounts.mast")
    tables = (_table(key, section) for key, section in sections.items() if key not in alike)
    return "\n".join([_INTRODUCTION, *tables])


def _table(key: str, section: Section) -> str:
    is_table = isinstance(section, TableSection)
    rows = [
        f"| `{name}` | {_default(f'{key}.{name}')} | {_allowed(field.annotation, field.metadata)} "
        f"| {field.description} |\n"
        for name, field in type(section).model_fields.items()
        if not isinstance(getattr(section, name), Section) and not (is_table and name in TableSection.model_fields)
    ]
    if not rows:
        return f"## {key}\n\n{summary(section)}\n"
    return (
        f"## {key}\n\n{summary(section)}\n\n| key | default | allowed | meaning |\n|---|---|---|---|\n{''.join(rows)}"
    )


def _default(key: str) -> str:
    paper, planning = (f"`{yaml_value(value_of(params, key))}`" for params in (PAPER, Params()))
    follows = [
        f"`{yaml_value(values[key])}` with `{given}`"
        for given, values in PRESETS["planning"].items()
        if given and key in values and not given.startswith("target.")
    ]
    return "; ".join([planning, *follows, *[f"paper: {paper}"] * (paper != planning or bool(follows))])


def _allowed(annotation: Any, constraints: list[Any]) -> str:
    """Return the choices, or the range of a number; nothing for free text and switches."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _allowed(parts[0], [bound for part in parts[1:] for bound in getattr(part, "metadata", [part])])
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin is tuple:
        return f"list {_allowed(parts[0], [])}".strip()
    if origin in (Union, types.UnionType):
        return " ".join(filter(None, (_allowed(part, constraints) for part in parts if part is not types.NoneType)))
    bounds = {name: getattr(each, name) for each in constraints for name in _BOUNDS if hasattr(each, name)}
    low, high = (
        "".join(_BOUNDS[name] + yaml_value(float(bounds[name])) for name in names if name in bounds)
        for names in (("gt", "ge"), ("lt", "le"))
    )
    return f"{low}…{high}" if bounds else ""


if __name__ == "__main__":
    write_text(Path("params.yaml"), render_params(PAPER))
    write_text(Path("docs/parameters.md"), render_reference())
