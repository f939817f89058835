"""The checks that every way in passes. Parameters and files are validated whole, so one message lists every mistake."""

import math
import os
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from irsplan.errors import InputError
from irsplan.inputs.formats import first_bytes
from irsplan.inputs.text import locate
from irsplan.layout.rules import (
    GRID_KEYS,
    LAYOUT_RULES,
    PLACE_KEYS,
    SITE_KEYS,
    SIZE_KEYS,
    Size,
    estimated_size,
    file_mistakes,
    is_among,
    place_remarks,
    size_mistakes,
)
from irsplan.layout.sector_table import with_table_radio
from irsplan.model.inputs import Inputs
from irsplan.params.propagation import idle_settings
from irsplan.params.schema import FILE_KEYS, Params, value_of
from irsplan.params.validation import Mistake, Rule, apply_rules, did_you_mean, overridden, refuse
from irsplan.planning.scenario import peak_bytes
from irsplan.radio.link_budget import LinkBudget
from irsplan.words import counted
from irsplan.world.materials import frequency_problem, name_problem

_MAX_ORIENTATIONS = 72
_MOST_BYTES = 6e9
_MATERIALS = ("material", "ground_material")
_BUILT_IN_SOURCES = ("overpass", "sample:helsinki")
_MAP_KEYS = ("osm.source", "buildings.corrections")  # which scene.file replaces


def checked(inputs: Inputs, source: str = "the parameters", known: Sequence[Mistake] = ()) -> Inputs:
    """Return the inputs, or refuse them with their mistakes and those that are `known` already."""
    if inputs.params.network.file:
        with suppress(InputError):  # The rules below name the fault.
            inputs = replace(inputs, params=with_table_radio(inputs.folder, inputs.params))
    rules = [*RULES, *map(_material_range, _MATERIALS), *_file_rules(inputs)]
    refuse([*known, *apply_rules(rules, inputs.params, known)], source)
    return inputs


def with_overrides(params: Params, overrides: Iterable[str]) -> Params:
    """Apply `KEY=VALUE` settings, with dotted keys and YAML values, in order.

    No scene is implied, so neither files nor the materials' frequency ranges are checked.
    """
    changed, mistakes = overridden(params, overrides)
    refuse(mistakes + apply_rules(RULES, changed, mistakes), "the options")
    return changed


def remarks_on(inputs: Inputs) -> list[str]:
    """Name what has no effect, and what is likely to be a slip, in valid inputs."""
    params = inputs.params
    idle = [*idle_settings(params.propagation, params.measurements), *place_remarks(inputs.folder, params)]
    return [*layout_remarks(inputs), *idle, *_plan_remarks(inputs)]


def layout_remarks(inputs: Inputs) -> list[str]:
    """Name the settings, columns and rows that the layout and the antennas leave unused, in valid parameters."""
    params = inputs.params
    sites, target = params.sites, params.target
    unused = {
        "sites.facade_spacing_m": ("facade" not in sites.rules, "no rule of the sites is facade"),
        "sites.facade_range_m": (not {"facade", "lamps"} & sites.rules, "no rule of the sites is facade or lamps"),
        "sites.lamp_height_m": ("lamps" not in sites.rules, "no rule of the sites is lamps"),
        "sites.heights_m": (sites.rules == {"lamps"}, "lamps have their own heights"),
        "target.width_m": (target.file is None, "there is no target.file"),
        "target.weight_column": (target.file is None and target.polygon is None, "there is no target.file"),
    }
    return [
        *inputs.network.account.notes,
        *(inputs.changes.account.remarks if inputs.changes else ()),
        *inputs.site_list.account.notes,
        *(
            f"{key} is not used, as {reason}."
            for key, (idle, reason) in unused.items()
            if idle and value_of(params, key) != value_of(Params(), key)
        ),
    ]


def _plan_remarks(inputs: Inputs) -> list[str]:
    """Name what the catalogue and the goal leave unused, and what in them is likely to be a slip."""
    params, plan, usual, remarks = inputs.params, inputs.params.plan, Params(), []
    if plan.min_rsrp_dbm is not None and plan.min_power_dbm != usual.plan.min_power_dbm:
        remarks.append("plan.min_power_dbm is not used, as plan.min_rsrp_dbm replaces it.")
    if (products := inputs.products) is None:
        return remarks
    for key in ("plan.tile_cost", "surface.max_tiles"):
        if value_of(params, key) != value_of(usual, key):
            remarks.append(f"{key} is not used, as catalogue.file gives the sizes and prices.")
    is_cheap = min(each.price for each in products.devices) > 20 * plan.site_cost
    if is_cheap and plan.site_cost == usual.plan.site_cost and not params.sites.buildable:
        remarks.append(f"A mount without a cost of its own costs only {plan.site_cost:g}. Give them under `mounts`.")
    channels = {sector.channel for sector in inputs.link.sectors} or {""}
    for device in products.devices:
        if device.channel is not None and device.channel not in channels:
            remarks.append(
                f"No sector has the channel {device.channel!r} of {device.name!r}, so it interferes with none."
            )
    return [*remarks, *products.account.notes]


def _file_rules(inputs: Inputs) -> list[Rule]:
    """Check that each file is there, and read the tables."""
    params, folder = inputs.params, inputs.folder
    network = "base_station.antenna.file" if params.network.file is None else "network.file"
    places = *PLACE_KEYS, *GRID_KEYS, "network", "base_station"
    return [
        *(Rule(partial(_usable, inputs, key), (key,)) for key in FILE_KEYS),
        _reading("osm.source", partial(_open_source, inputs), "osm.source"),
        _reading("buildings.corrections", partial(_read_corrections, inputs), "buildings.corrections"),
        _reading("sites.file", lambda: inputs.site_list, *PLACE_KEYS, *SITE_KEYS),
        _reading(network, lambda: with_table_radio(folder, params) and inputs.network, *places, "radio.frequency_hz"),
        _reading("network.changes", lambda: inputs.changes, *places),
        _reading(network, inputs.antennas, *places),
        _reading("catalogue.file", lambda: inputs.products, *places, "catalogue", "surface", "radio"),
        Rule(partial(_mount_costs, inputs), (*places, *SITE_KEYS, "catalogue", "mounts", "plan", "surface", "radio")),
        _reading("target.file" if params.target.file else "target.polygon", lambda: inputs.target, *places, "target"),
        *(
            _reading(f"plan.{key}", partial(getattr, inputs, name), f"plan.{key}", "catalogue", "surface", *PLACE_KEYS)
            for key, name in (("keep", "kept"), ("chosen", "chosen"), ("previous", "previous"))
        ),
        Rule(
            partial(_size, inputs),
            (*places, "target", "catalogue", "surface", "radio", "plan", "uncertainty", *SITE_KEYS, *SIZE_KEYS),
        ),
        Rule(partial(file_mistakes, folder, inputs.reserved), ("scene.file",)),
    ]


def _reading(key: str, read: Callable[[], object], *needs: str) -> Rule:
    def check(_: Params) -> Iterator[Mistake]:
        try:
            read()
        except InputError as error:
            yield Mistake(key, str(error).replace("\n", "\n  "))

    return Rule(check, needs)


def _read_corrections(inputs: Inputs) -> None:
    if (name := inputs.params.buildings.corrections) and not inputs.params.scene.file:
        from irsplan.world.buildings.corrections import read_corrections

        read_corrections(locate(inputs.folder, name), (), inputs.params.buildings)


def unpriced_mounts(inputs: Inputs, used: Collection[str]) -> Iterator[Mistake]:
    """The default cost of a mount is in the paper's units. Beside prices in money, it would make mounts free."""
    params = inputs.params
    if not params.sites.buildable or inputs.products is None or "site_cost" in params.plan.model_fields_set:
        return
    if lacking := [name for name, mount in params.mounts if name in used and mount.cost is None]:
        lines = "".join(f"\n      {name}: {{cost: ..., yearly_cost: 0}}" for name in lacking)
        remedy = f"Add your costs in {inputs.products.currency or 'its currency'}:\n    mounts:{lines}"
        yield Mistake("mounts", f"the catalogue prices devices, but not what holds them. {remedy}")


def _mount_costs(inputs: Inputs, params: Params) -> Iterator[Mistake]:
    """What holds a listed site may show only once it is placed, so the model asks again then."""
    by_rule = {"facade": "wall", "lamps": "pole", "far-corner": "mast", "roofs": "roof"}
    used = [by_rule.get(rule, "") for rule in (*params.sites.rules, *["roofs"] * ("macro" in inputs.kinds))]
    return unpriced_mounts(inputs, used + [site.mount for site in inputs.site_list.sites if site.site_cost is None])


def _size(inputs: Inputs, params: Params) -> list[Mistake]:
    """Estimate the work. Holes, and a target that is only the default, are counted once they are laid out."""
    if params.target.holes or (params.target.whole_area and not params.target.model_fields_set):
        return []
    size = estimated_size(params, inputs.target.count, inputs.target.count, inputs.site_list.sites)
    if params.sites.max_count and params.sites.rules & {"facade", "lamps"}:
        size = size._replace(sites=max(size.sites, params.sites.max_count), heights=len(params.sites.heights_m))
    return too_large(inputs, size)


def too_large(inputs: Inputs, size: Size) -> list[Mistake]:
    """Hold a layout against the limits on tracing, on the solvers' choices and on their memory."""
    params, plan = inputs.params, inputs.params.plan
    if mistakes := size_mistakes(params, size._replace(sectors=len(inputs.sectors), devices=len(inputs.devices))):
        return mistakes
    sites = min(size.sites, inputs.site_choice.most if inputs.site_choice else size.sites)
    turns = max(len(mount.orientations_deg or params.surface.orientations_deg) for _, mount in params.mounts)
    cities = params.uncertainty.planning_cities if plan.robust or (plan.confirm and params.uncertainty.cities) else 0

    def needed(sites: int, cities: int) -> float:
        states = sites * size.heights * size.azimuths * turns
        return peak_bytes(size.cells, states, len(inputs.sectors), inputs.devices, cities)

    if needed(sites, cities) <= _MOST_BYTES:
        return []
    most_cities = bisect(range(1, cities), _MOST_BYTES, key=partial(needed, sites))
    most_sites = bisect(range(1, sites), _MOST_BYTES, key=partial(needed, cities=cities))
    remedies = [f"lower it to {most_cities}"] * bool(most_cities)
    remedies += [f"set sites.max_count to {most_sites:,}" if most_sites else "choose a smaller target or fewer sectors"]
    work = f"{size.cells:,} squares, {sites:,} sites and {counted(len(inputs.sectors), 'sector')}"
    work += f" in {cities} cities" * (cities > 1)
    need = f"would need about {needed(sites, cities) / 1e9:,.1f} GB, and the limit is {_MOST_BYTES / 1e9:g}"
    key = "uncertainty.planning_cities" if most_cities else "sites.max_count"
    return [Mistake(key, f"{work} {need}. {', or '.join(remedies).capitalize()}.")]


def _usable(inputs: Inputs, key: str, params: Params) -> Iterator[Mistake]:
    name = value_of(params, key)
    if name is None or (key == "osm.source" and name in _BUILT_IN_SOURCES) or (key in _MAP_KEYS and params.scene.file):
        return
    try:
        problem = _file_problem(inputs, name)
    except (OSError, ValueError, RuntimeError) as error:
        problem = f"{name!r} cannot be opened ({error}). Check the path."
    if problem and key == "osm.source" and not Path(name).suffix:
        problem += f" Other sources are {' and '.join(_BUILT_IN_SOURCES)}.{did_you_mean(name, _BUILT_IN_SOURCES)}"
    if problem:
        yield Mistake(key, problem)


def _file_problem(inputs: Inputs, name: str) -> str | None:
    if "://" in name:
        return f"{name} is an address. Download the file, and give its path."
    path = locate(inputs.folder, name)
    if is_among(path, inputs.reserved):
        return f"{name} is written by a stage, and is replaced by each run. Copy it elsewhere, and name the copy."
    if path.is_dir():
        return f"{name!r} is a folder. Name a file."
    if not path.is_file():
        return f"the file {path.absolute()} does not exist. {_spelling_hint(path, name)}"
    return None if os.access(path, os.R_OK) else f"{path} may not be read. Fix its permissions."


def _spelling_hint(path: Path, name: str) -> str:
    if "\\" in name or not name.isprintable():
        return "Separate folders with /."
    neighbours = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    return "Paths are relative to params.yaml." + did_you_mean(path.name, neighbours)


def _open_source(inputs: Inputs) -> None:
    if not inputs.params.scene.file and inputs.params.osm.source not in _BUILT_IN_SOURCES:
        first_bytes(locate(inputs.folder, inputs.params.osm.source))


def _material_names(params: Params) -> Iterator[Mistake]:
    for name in _MATERIALS:
        if problem := name_problem(getattr(params.buildings, name)):
            yield Mistake(f"buildings.{name}", problem)


def _material_range(name: str) -> Rule:
    def check(params: Params) -> Iterator[Mistake]:
        problem = frequency_problem(getattr(params.buildings, name), params.radio.frequency_hz)
        if problem and params.scene.file is None:
            yield Mistake(f"buildings.{name}", problem)

    return Rule(check, (f"buildings.{name}", "radio.frequency_hz"))


def _engine(params: Params) -> Iterator[Mistake]:
    if params.trace.engine == "sionna" and params.trace.diffractions > 1:
        message = "the sionna engine finds one diffraction at most, not 2. Set diffractions: 1, or engine: native."
        yield Mistake("trace.diffractions", message)


def _orientations(params: Params) -> Iterator[Mistake]:
    turns = [turn % 360 for turn in params.surface.orientations_deg]
    if not 1 <= len(turns) <= _MAX_ORIENTATIONS or len(set(turns)) < len(turns):
        message = f"must list 1 to {_MAX_ORIENTATIONS} different angles, such as [0, 30, -30]."
        yield Mistake("surface.orientations_deg", message)


def _uplink(params: Params) -> Iterator[Mistake]:
    link = LinkBudget(min_uplink_bps=params.plan.min_uplink_bps, **params.radio.model_dump())
    if link.min_uplink_bps and link.min_uplink_bps > link.most_uplink_bps:
        most = f"this channel carries {math.floor(link.most_uplink_bps / 1e4) / 100:g} Mbit/s up at most"
        yield Mistake("plan.min_uplink_bps", f"{most}. Lower it, or raise radio.bandwidth_hz or radio.uplink_share.")


RULES = (
    *LAYOUT_RULES,
    Rule(_orientations, ()),
    Rule(_material_names, ()),
    Rule(_uplink, ("radio", "plan.min_uplink_bps")),
    Rule(_engine, ("trace.engine", "trace.diffractions")),
)
