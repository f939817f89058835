"""The pipeline's shape: what each stage reads and writes. Both dvc.yaml files are made from it."""

from dataclasses import dataclass
from pathlib import Path

from irsplan.stages import outputs as out


@dataclass(frozen=True)
class Stage:
    """A stage, with the earlier outputs that it reads. Paths are relative to the workspace."""

    name: str
    reads: tuple[Path, ...]
    writes: tuple[Path, ...]

    @property
    def fingerprint(self) -> Path:
        """The file in which `check` notes the parameters, user's files and code that the stage depends on."""
        return out.FINGERPRINTS / f"{self.name}.json"


_SCENE = (out.SOLIDS, out.SCENE, out.BUILDING_MESH, out.GROUND_MESH)
_PATHS = (out.BS_CELL_PATHS, out.BS_SITE_PATHS, out.SITE_CELL_PATHS)
_FIGURES = (out.AREA_MAP, out.COVERAGE_MAPS, out.SCENE_PICTURE)
_EXPORTS = (out.PLAN_GEOJSON, out.PLAN_CSV, out.CELLS_GEOJSON, out.CELLS_CSV, out.DISTRIBUTION_CSV)

PIPELINE = (
    Stage("fetch", (), (out.RAW_BUILDINGS,)),
    Stage("scene", (out.RAW_BUILDINGS,), (*_SCENE, out.SCENE_SUMMARY)),
    Stage("trace", _SCENE, (out.LAYOUT, *_PATHS, out.AREA_GAINS)),
    Stage("kappa", (out.LAYOUT, *_PATHS), (out.GAINS,)),
    Stage("solve", (out.GAINS,), (out.PLANS, out.PLAN)),
    Stage(
        "report",
        (out.SOLIDS, out.SCENE_SUMMARY, out.LAYOUT, out.AREA_GAINS, out.GAINS, out.PLANS, out.PLAN),
        (out.REPORT, out.SUMMARY, out.METRICS, *_FIGURES, *_EXPORTS),
    ),
)
STUDY = (
    Stage("frontier", (out.GAINS,), (out.FRONTIER,)),
    Stage("sweep", (out.SOLIDS, out.LAYOUT, out.GAINS), (out.SWEEP,)),
)


def declared_outputs() -> list[Path]:
    """List the files and folders that belong to DVC, which deletes them before it reruns their stage."""
    return [out.FINGERPRINTS, *(output for stage in (*PIPELINE, *STUDY) for output in stage.writes)]


def stages_before(stage: Stage) -> set[str]:
    """Name the stages whose outputs lead to this one."""
    makers = [maker for maker in PIPELINE if set(maker.writes) & set(stage.reads)]
    return {name for maker in makers for name in (maker.name, *stages_before(maker))}
