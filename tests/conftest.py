"""Fixtures for the whole suite."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from irsplan.project.create import create_workspace
from irsplan.tracing.scene import Scene
from pipeline.town import SETTINGS, town_osm

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared(checkout):
    """The folder of reference data, which is no part of the repository."""
    folder = checkout.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def needs():
    """Skip a test whose optional tool is absent. Under CI, which installs them all, fail it instead."""

    def need(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")

    return need


@pytest.fixture(scope="session")
def run_module():
    """Run `python -m MODULE ARGUMENTS` as in an activated environment; fail the test unless it exits as expected."""

    def run(module, *arguments, cwd=None, env=None, succeeds=True):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        result = subprocess.run(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, "PATH": path, **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def cli(run_module):
    """Run the irsplan command: `cli("solve", "--json", cwd=folder, succeeds=True).stdout`."""
    return lambda *arguments, **options: run_module("irsplan", *arguments, **options)


@pytest.fixture(scope="session")
def make_town():
    def make(root, **options):
        (root / "osm").mkdir(parents=True)
        (root / "osm/town.osm").write_text(town_osm())
        create_workspace(root, osm_file=root / "osm/town.osm", settings=SETTINGS, **options)
        return root

    return make


@pytest.fixture
def town(make_town, tmp_path):
    """A workspace that has not run yet."""
    return make_town(tmp_path / "town")


@pytest.fixture
def searches(monkeypatch):
    """The jobs that reach an engine of the tracer, as they come."""
    jobs, engine_of = [], Scene.engine

    def watched(scene, settings):
        engine = engine_of(scene, settings)
        return SimpleNamespace(trace=lambda job, *rest: jobs.append(job) or engine.trace(job, *rest))

    monkeypatch.setattr(Scene, "engine", watched)
    return jobs
