"""Read params.yaml and validate it whole, so that one message lists every mistake."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from irsplan.arguments import checked
from irsplan.errors import ParameterError
from irsplan.inputs.text import read_user_text
from irsplan.layout.rules import LAYOUT_RULES
from irsplan.params.load import overridden, parsed
from irsplan.params.mistakes import Mistake, refuse
from irsplan.params.rule import Rule, apply_rules
from irsplan.params.schema import Params
from irsplan.stages.context.named_files import file_rules
from irsplan.stages.flow.graph import declared_outputs
from irsplan.world import checks
from irsplan.world.materials import frequency_problem, name_problem

_MAX_BYTES = 1_000_000
_MAX_ORIENTATIONS = 72
_MATERIALS = ("material", "ground_material")


@checked
def load_params(path: Path | str) -> Params:
    """Read a params.yaml. Missing keys take their defaults, and the files it names are relative to its folder."""
    path = Path(path)
    params, mistakes = parsed(_read(path), str(path))
    world_files = Rule(partial(_world_files, path.parent), ("scene.file",))
    mistakes += apply_rules([*RULES, *MATERIAL_RANGE_RULES, *file_rules(path.parent), world_files], params, mistakes)
    refuse(mistakes, str(path))
    return params


def with_overrides(params: Params, overrides: Iterable[str]) -> Params:
    """Apply `KEY=VALUE` settings, with dotted keys and YAML values, in order.

    No scene is implied, so neither files nor the materials' frequency ranges are checked.
    """
    changed, mistakes = overridden(params, overrides)
    refuse(mistakes + apply_rules(RULES, changed, mistakes), "the options")
    return changed


def _read(path: Path) -> str:
    if not path.exists():
        raise ParameterError(f"{path} does not exist. Go to a workspace, or make one with `irsplan init DIR`.")
    text = read_user_text(path, max_bytes=_MAX_BYTES)
    content = path.read_bytes()
    if b"\0" in content or content.decode(errors="replace").encode() != content:
        raise ParameterError(f"{path} is in an encoding that DVC cannot read. Save it as UTF-8.")
    return text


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


def _world_files(root: Path, params: Params) -> Iterator[Mistake]:
    sections = (params.buildings, params.terrain, params.vegetation, params.scene)
    return checks.file_mistakes(root, *sections, declared_outputs())


def _world(params: Params) -> Iterator[Mistake]:
    return checks.mistakes(params.area, params.osm, params.buildings, params.terrain, params.vegetation, params.scene)


def _antenna(params: Params) -> Iterator[Mistake]:
    typed = params.base_station.antenna.model_fields_set
    if typed and "pattern" not in typed:
        message = f"is left out, so it is isotropic and ignores {', '.join(sorted(typed))}. Set it to sector."
        yield Mistake("base_station.antenna.pattern", message)


def _engine(params: Params) -> Iterator[Mistake]:
    if params.trace.engine == "sionna" and params.trace.diffractions > 1:
        message = "the sionna engine finds one diffraction at most, not 2. Set diffractions: 1, or engine: native."
        yield Mistake("trace.diffractions", message)


def _orientations(params: Params) -> Iterator[Mistake]:
    turns = [turn % 360 for turn in params.surface.orientations_deg]
    if not 1 <= len(turns) <= _MAX_ORIENTATIONS or len(set(turns)) < len(turns):
        message = f"must list 1 to {_MAX_ORIENTATIONS} different angles, such as [0, 30, -30]."
        yield Mistake("surface.orientations_deg", message)


RULES = (
    Rule(_world, ()),
    *LAYOUT_RULES,
    Rule(_orientations, ()),
    Rule(_material_names, ()),
    Rule(_antenna, ("base_station.antenna",)),
    Rule(_engine, ("trace.engine", "trace.diffractions")),
)
MATERIAL_RANGE_RULES = tuple(_material_range(name) for name in _MATERIALS)
