"""The stages: each asks the model for its values, and writes them out. Nothing that they write is read back.

DVC runs a stage again if an earlier output that it `reads` has changed, or the fingerprint of what it `needs`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from irsplan.inputs.formats import UserFiles
from irsplan.model.inputs import Inputs
from irsplan.project import outputs as out
from irsplan.radio.user_code import source_files
from irsplan.store import code_digest, digest

if TYPE_CHECKING:
    from irsplan.model.model import Model


@dataclass(frozen=True)
class Stage:
    """Paths are relative to the workspace."""

    name: str
    layer: str  # the highest folder of the package whose code it runs
    needs: Callable[[Inputs], object]
    reads: tuple[Path, ...]
    writes: tuple[Path, ...]

    @property
    def fingerprint(self) -> Path:
        """The file in which `check` notes its key."""
        return out.FINGERPRINTS / f"{self.name}.json"

    @property
    def record(self) -> Path:
        """The file in which it notes what it wrote."""
        return out.PROVENANCE / f"{self.name}.json"

    def key(self, inputs: Inputs) -> str:
        """Return a digest of its parameters, the user's files and its code."""
        return digest(self.needs(inputs), code_digest(self.layer))

    def export(self, model: "Model", folder: Path) -> Sequence[str]:
        """Write its files, and return what there is to say about them."""
        from irsplan.project import exports

        said: Sequence[str] = getattr(exports, self.name.replace("-", "_"))(model, folder)
        return said


def _drive_test(inputs: Inputs) -> object:
    return inputs.drive_test and (inputs.drive_test, inputs.params.credit)


def _layout(inputs: Inputs) -> object:
    """The holes of the map follow from all that shapes a signal."""
    holes = inputs.params.target.holes and (inputs.whole, code_digest("verify"))
    return inputs.layout, inputs.site_choice, inputs.params.plan.chosen, inputs.given[:2], holes


def _from_masts(inputs: Inputs) -> object:
    search = inputs.search()
    return search.frequency_hz, search.settings("masts")


def _search(inputs: Inputs) -> object:
    """Calibration shifts the link budget by an amount that is not known yet, so any change may cross a step."""
    return inputs.search(), inputs.params.measurements.file and inputs.reach


def _gains(inputs: Inputs) -> object:
    params, surface = inputs.params, inputs.params.surface
    turns = surface.orientations_deg, [mount.orientations_deg for _, mount in params.mounts], inputs.site_list.azimuths
    states = turns, inputs.given[:2], inputs.kinds, inputs.link.law, params.sites.min_gain_db
    return _search(inputs), inputs.losses, inputs.antennas(), states


def _question(inputs: Inputs, methods: Sequence[str] = (), *unused: str) -> object:
    params, code = inputs.params, UserFiles(inputs.folder, source_files(methods, inputs.folder))
    sections = params.plan.without(*unused), params.surface, params.mounts, params.catalogue
    terms = [replace(site, position=(0, 0), heights=(), azimuths_deg=()) for site in inputs.site_list.sites]
    offer = inputs.devices, inputs.products and inputs.products.currency
    return sections, inputs.link, offer, terms, inputs.given, code


def _in_cities(inputs: Inputs, unused: str) -> object:
    return _gains(inputs), inputs.params.uncertainty.without(unused), inputs.params.grid


def _solve(inputs: Inputs) -> object:
    plan = inputs.params.plan
    if plan.confirm or plan.max_harm < 1 or plan.chosen:
        return inputs.whole
    return _question(inputs, plan.methods), plan.robust and _in_cities(inputs, "cities")


def _assess(inputs: Inputs) -> object:
    return _question(inputs), inputs.params.uncertainty.cities and _in_cities(inputs, "planning_cities")


def _report(inputs: Inputs) -> object:
    """It lists every parameter of the plan, so it follows even a change that left the plan as it was."""
    checked = UserFiles(inputs.folder, [out.VERIFICATION] * (inputs.folder / out.VERIFICATION).is_file())
    earlier = UserFiles(inputs.folder, [inputs.params.plan.previous, inputs.params.plan.keep])
    return inputs.params.without("sweep", "verify"), inputs.whole, checked, earlier


def _frontier(inputs: Inputs) -> object:
    return _question(inputs, (), "methods", "budget", "robust", "coverage")


def _sweep(inputs: Inputs) -> object:
    """Its values may change any key, and name any file."""
    params = inputs.params
    named = [value for values in params.sweep.variations.values() for value in values if isinstance(value, str)]
    files = UserFiles(inputs.folder, [name for name in named if (inputs.folder / name).is_file()])
    return params.without("verify"), _gains(inputs), _question(inputs, params.sweep.methods), files


_MESH = (out.SCENE, out.BUILDING_MESH, out.GROUND_MESH, out.MATERIAL_MESHES, out.SCENE_OBJECTS)
_SCENE = (out.SOLIDS, out.VEGETATION, out.STREETS, *_MESH)
_PLACED = (out.CALIBRATION, out.LAYOUT)
_MODEL = (*_SCENE, *_PLACED)
_MAST_PATHS = (out.MAST_CELL_PATHS, out.MAST_SITE_PATHS)
_FIGURES = (out.AREA_MAP, out.COVERAGE_MAPS, out.SCENE_PICTURE)
_TABLES = (out.PLAN_GEOJSON, out.PLAN_CSV, out.CELLS_GEOJSON, out.CELLS_CSV, out.DISTRIBUTION_CSV)
_REPORTED = (out.REPORT, out.SUMMARY, out.METRICS, *_FIGURES, *_TABLES, out.PLAN_KML, out.COVERAGE_TIFF, out.BILL)
_FOUND = (out.SCENE_SUMMARY, out.CALIBRATION_NOTES, out.GAINS, out.PLANS, out.PLAN, out.ASSESSMENT)

PIPELINE = (
    Stage("fetch", "world", lambda inputs: inputs.source, (), (out.RAW_BUILDINGS,)),
    Stage("scene", "world", lambda inputs: inputs.world, (out.RAW_BUILDINGS,), (*_SCENE, out.SCENE_SUMMARY)),
    Stage("calibrate", "report", _drive_test, _SCENE, (out.CALIBRATION, out.CALIBRATION_NOTES)),
    Stage("layout", "radio", _layout, _SCENE, (out.LAYOUT,)),
    Stage("trace-sectors", "radio", _from_masts, (*_MESH, out.LAYOUT), _MAST_PATHS),
    Stage("trace", "radio", _search, (*_MESH, *_PLACED, out.MAST_SITE_PATHS), (out.SITE_CELL_PATHS,)),
    Stage("kappa", "radio", _gains, (*_MODEL, *_MAST_PATHS, out.SITE_CELL_PATHS), (out.GAINS,)),
    Stage("solve", "verify", _solve, (*_MODEL, out.GAINS), (out.PLANS, out.PLAN)),
    Stage("assess", "uncertainty", _assess, (*_MODEL, out.PLAN), (out.ASSESSMENT,)),
    Stage("report", "report", _report, (*_MODEL, *_FOUND), (*_REPORTED, out.REMEDIES)),
)
STUDY = (
    Stage("frontier", "study", _frontier, (out.GAINS,), (out.FRONTIER,)),
    Stage("sweep", "study", _sweep, (*_MODEL, out.GAINS), (out.SWEEP,)),
)
STAGES = {stage.name: stage for stage in (*PIPELINE, *STUDY)}


def leading_to(stage: Stage) -> list[Stage]:
    """List a stage after all those whose outputs it rests on."""
    needed, found = set(stage.reads), [stage]
    for earlier in reversed(PIPELINE):
        if needed & set(earlier.writes):
            found.append(earlier)
            needed |= set(earlier.reads)
    return found[::-1]


def declared_outputs() -> list[Path]:
    """List the files and folders that the stages write."""
    return [out.FINGERPRINTS, *(output for stage in STAGES.values() for output in (*stage.writes, stage.record))]
