"""What a killed run leaves behind never blocks the next."""

import json
import subprocess
import sys

import pytest
from irsplan.workspace.recovery import recover

from irsplan.errors import SetupError


@pytest.fixture
def claimant(town):
    """Start a process in the workspace, and list it in DVC's file of claims."""
    started = []

    def start(*arguments):
        code = "import sys; print(flush=True); sys.stdin.read()"
        process = subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=town, stdin=-1, stdout=-1)
        started.append(process)
        process.stdout.readline()
        claims(town).write_text(json.dumps({"write": {"results/gains.npz": {"pid": process.pid, "cmd": "dvc repro"}}}))
        return process

    yield start
    for process in started:
        process.communicate()


def claims(root):
    (root / ".dvc/tmp").mkdir(exist_ok=True)
    return root / ".dvc/tmp/rwlock"


def test_a_living_run_keeps_its_claims(town, claimant):
    process = claimant("dvc", "repro")
    with pytest.raises(SetupError, match=f"process {process.pid}"):
        recover(town)
    assert claims(town).exists()


def test_the_claims_of_a_zombie_are_released(town, claimant):
    process = claimant("dvc", "repro")
    process.kill()
    process.stdout.read()  # It has ended, but nobody has waited for it.
    recover(town)
    assert not claims(town).exists()


def test_claims_are_released_when_another_program_has_the_id(town, claimant):
    claimant("editor")
    recover(town)
    assert not claims(town).exists()


@pytest.mark.parametrize("text", ["", '{"write": {"resu', "[]"])
def test_half_written_claims_and_files_are_cleared(town, text):
    claims(town).write_text(text)
    (town / "osm/.raw_buildings.json.1234abcd.partial").touch()
    recover(town)
    assert not claims(town).exists()
    assert [path.name for path in (town / "osm").iterdir()] == ["town.osm"]


@pytest.mark.parametrize("text", ["schema: '2.0'\nstages:\n  check:\n    cm", "schema: '2."])
def test_a_half_written_dvc_lock_is_set_aside(town, text):
    (town / "dvc.lock").write_text(text)
    recover(town)
    assert not (town / "dvc.lock").exists()
    assert (town / "dvc.lock.1.bak").read_text() == text
