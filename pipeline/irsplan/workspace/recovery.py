"""Clear away what a killed run left behind."""

import contextlib
import json
import os
from pathlib import Path

import psutil
from dvc.dvcfile import Lockfile
from dvc.exceptions import DvcException
from ruamel.yaml import YAML, YAMLError

from irsplan.console import note
from irsplan.errors import SetupError
from irsplan.workspace.backups import keep_copy

_CLAIMS = Path(".dvc/tmp/rwlock")
_RECORD = Path("dvc.lock")


def recover(root: Path) -> None:
    """Release the claims of runs that are gone, and set aside a half-written dvc.lock. Refuse if a run is alive."""
    _release_claims(root)
    _set_aside_damaged_record(root / _RECORD)


def _release_claims(root: Path) -> None:
    """DVC does this only if the list is whole and the process id is free, which a zombie's or a reused one is not."""
    claimants = _claimants(root / _CLAIMS)
    if claimants == set():
        return
    for pid in claimants or ():
        if _runs_in(pid, root):
            raise SetupError(f"Another run is working in {root}, as process {pid}. Wait for it, or stop it.")
    (root / _CLAIMS).unlink(missing_ok=True)
    for folder in ("osm", "scenes", "results"):
        for partial in (root / folder).rglob(".*.partial"):
            partial.unlink(missing_ok=True)
    note("The last run was cut off. Going on from what it finished.")


def _claimants(path: Path) -> set[int] | None:
    """Return the process ids in DVC's list of claimed files, or None if the list is damaged."""
    try:
        claims = json.loads(path.read_bytes())
        readers = [claim for listed in claims.get("read", {}).values() for claim in listed]
        return {int(claim["pid"]) for claim in (*readers, *claims.get("write", {}).values())}
    except FileNotFoundError:
        return set()
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def _runs_in(pid: int, root: Path) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):  # A zombie raises this too.
        try:
            process = psutil.Process(pid)
            programs = {Path(word).name for word in process.cmdline()}
            is_run = pid != os.getpid() and bool(programs & {"dvc", "irsplan"})
            return is_run and Path(process.cwd()).is_relative_to(root)
        except psutil.AccessDenied:
            return is_run
    return False


def _set_aside_damaged_record(path: Path) -> None:
    if not path.exists():
        return
    try:
        Lockfile.validate(YAML(typ="safe").load(path.read_bytes()) or {})
    except (YAMLError, DvcException):
        copy = keep_copy(path)
        path.unlink()
        note(f"{path.name} was damaged, and is now {copy.name}. Finished stages come back from DVC's cache.")
