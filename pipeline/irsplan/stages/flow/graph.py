"""The pipeline's shape: what each stage reads and writes. Both dvc.yaml files are made from it."""

from dataclasses import dataclass
from pathlib import Path

from irsplan.stages.flow import outputs as out


@dataclass(frozen=True)
class Stage:
    """A stage, with the earlier outputs that it reads. Paths are relative to the workspace."""

    name: str
    reads: tuple[Path, ...]
    writes: tuple[Path, ...]
    may_read: tuple[Path, ...] = ()  # used if they are current, and else done without

    @property
    def module(self) -> str:
        """The module whose `run(root, params)` does the work."""
        return f"irsplan.stages.{self.name.replace('-', '_')}"

    @property
    def command(self) -> str:
        """The command that runs this stage alone."""
        return f"irsplan {self.name.replace('-', ' --only ')}"

    @property
    def dvc_name(self) -> str:
        """The last tracing stage goes by `trace`, so that `dvc repro trace` does all the tracing."""
        return "trace" if self.name == "trace-sites" else self.name

    @property
    def fingerprint(self) -> Path:
        """The file in which `check` notes the parameters, user's files and code that the stage depends on."""
        return out.FINGERPRINTS / f"{self.name}.json"

    @property
    def record(self) -> Path:
        """The file in which the stage notes what really made its outputs."""
        return out.PROVENANCE / f"{self.name}.json"


MESH = (out.SCENE, out.BUILDING_MESH, out.GROUND_MESH, out.MATERIAL_MESHES, out.SCENE_OBJECTS)
_WORLD = (out.SOLIDS, out.VEGETATION, out.STREETS, out.GROUND_MESH)
_SCENE = tuple(dict.fromkeys((*_WORLD, *MESH)))
_CALIBRATION = (out.CALIBRATION, out.CALIBRATION_NOTES)
RADIO_MODEL = (*_WORLD, *MESH, out.CALIBRATION)  # what a search to new points reads
_MAST_PATHS = (out.MAST_CELL_PATHS, out.MAST_SITE_PATHS, out.MAST_AREA_PATHS)
_SECTOR_PATHS = (out.BS_CELL_PATHS, out.BS_SITE_PATHS, out.AREA_GAINS)
_FOR_TABLES = (*_WORLD, out.CALIBRATION, out.LAYOUT, *_MAST_PATHS, *_SECTOR_PATHS, out.SITE_CELL_PATHS)
_FIGURES = (out.AREA_MAP, out.COVERAGE_MAPS, out.SCENE_PICTURE)
_TABLES = (out.PLAN_GEOJSON, out.PLAN_CSV, out.CELLS_GEOJSON, out.CELLS_CSV, out.DISTRIBUTION_CSV)
_EXPORTS = (*_TABLES, out.PLAN_KML, out.COVERAGE_TIFF)
_FEEDS = (out.MAST_SITE_PATHS, out.BS_SITE_PATHS)

PIPELINE = (
    Stage("fetch", (), (out.RAW_BUILDINGS,)),
    Stage("scene", (out.RAW_BUILDINGS,), (*_SCENE, out.SCENE_SUMMARY)),
    Stage("calibrate", _SCENE, _CALIBRATION),
    Stage("layout", _SCENE, (out.LAYOUT, out.END_POINTS)),
    Stage("trace-sectors", (*MESH, out.END_POINTS), (*_MAST_PATHS, *_SECTOR_PATHS, out.SITE_FEEDS)),
    Stage("trace-sites", (*MESH, out.SITE_FEEDS), (out.SITE_CELL_PATHS,)),
    Stage("kappa", _FOR_TABLES, (out.GAINS,)),
    Stage("solve", (out.GAINS,), (out.PLANS, out.PLAN)),
    Stage("assess", (*_SCENE, out.CALIBRATION, out.LAYOUT, out.GAINS, out.PLAN), (out.ASSESSMENT,)),
    Stage(
        "report",
        (
            *_WORLD,
            *_CALIBRATION,
            *_FEEDS,
            out.SCENE_SUMMARY,
            out.LAYOUT,
            out.AREA_GAINS,
            out.GAINS,
            out.PLANS,
            out.PLAN,
        ),
        (out.REPORT, out.SUMMARY, out.METRICS, *_FIGURES, *_EXPORTS),
        may_read=(out.ASSESSMENT,),
    ),
)
STUDY = (
    Stage("frontier", (out.GAINS,), (out.FRONTIER,)),
    Stage("sweep", (*_FOR_TABLES, out.GAINS), (out.SWEEP,)),
)
STAGES = {stage.name: stage for stage in (*PIPELINE, *STUDY)}
TRACING = ("layout", "trace-sectors", "trace-sites")  # what `irsplan trace` runs


def declared_outputs() -> list[Path]:
    """List the files and folders that belong to DVC, which deletes them before it reruns their stage."""
    return [out.FINGERPRINTS, *(output for stage in STAGES.values() for output in (*stage.writes, stage.record))]


def makers(*paths: Path) -> list[Stage]:
    """List the stages that lead to these outputs, the first one first."""
    needed, found = set(paths), []
    for stage in reversed(PIPELINE):
        if needed & set(stage.writes):
            found.append(stage)
            needed |= set(stage.reads)
    return found[::-1]
