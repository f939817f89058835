"""A trace that is interrupted, or spread over a cluster, gives the bytes of one that ran undisturbed."""

import os
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import psutil
import pytest

import irsplan
from irsplan.project import outputs
from irsplan.tracing.scene import Scene
from pipeline.town import change

TRACED = (outputs.SITE_CELL_PATHS,)
SOURCES = 48  # eight sites at six heights


@pytest.fixture(scope="module")
def undisturbed(make_town, tmp_path_factory, cli):
    root = make_town(tmp_path_factory.mktemp("traced") / "town")
    change(
        root,
        "sites.heights_m=[4, 6, 8, 10, 12, 14]",
        "trace={reflections: 4, diffractions: 2, rays: 100000, skip_db: null}",
    )
    cli("trace", "--only", "sectors", cwd=root)
    shutil.copytree(root / outputs.STORE, root / "store before")
    cli("trace", cwd=root)
    return root


@pytest.fixture
def root(undisturbed, tmp_path):
    root = shutil.copytree(undisturbed, tmp_path / "town", ignore=shutil.ignore_patterns("results", ".irsplan"))
    shutil.copytree(root / "store before", root / outputs.STORE)
    return root


def traced_bytes(root):
    return [(root / file).read_bytes() for file in TRACED]


def later_sources(root):
    """List the store's entries of the paths from the sites."""
    return sorted(
        file for file in (root / outputs.STORE).glob("*.zip") if not (root / "store before" / file.name).exists()
    )


@contextmanager
def started(*arguments, **options):
    with psutil.Popen([sys.executable, "-m", *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


@contextmanager
def trace_midway(root, **environment):
    """Yield a running trace stage, once it has finished a few sources."""
    with started("irsplan", "trace", cwd=root, stderr=subprocess.PIPE, env={**os.environ, **environment}) as stage:
        while len(later_sources(root)) < 4:
            assert stage.poll() is None, stage.stderr.read()
            time.sleep(0.002)
        yield stage


def refuse_writes(stage):
    """The kernel cuts every further file off after 100 bytes, as a full disk does, and this needs no privileges."""
    stage.rlimit(resource.RLIMIT_FSIZE, (100, 100))


@pytest.mark.parametrize(
    ("interrupt", "exit_code", "message"),
    [
        (lambda stage: stage.send_signal(signal.SIGINT), 130, "Interrupted. Run the same command again"),
        (psutil.Process.kill, -9, ""),
        (refuse_writes, 1, "Free some space"),
    ],
    ids=["ctrl-c", "kill", "full disk"],
)
def test_the_next_run_resumes_and_gives_the_same_bytes(root, undisturbed, cli, interrupt, exit_code, message):
    with trace_midway(root) as stage:
        interrupt(stage)
        said = stage.communicate(timeout=60)[1]
    assert stage.returncode == exit_code
    assert message in said
    assert "Traceback" not in said
    assert not any((root / file).exists() for file in TRACED)
    finished = len(later_sources(root))
    assert finished < SOURCES
    done, links = re.search(
        r"sites: resuming with (.*) of (.*) links", cli("trace", cwd=root).stderr.replace(",", "")
    ).groups()
    assert int(done) * SOURCES == int(links) * finished
    assert traced_bytes(root) == traced_bytes(undisturbed)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler on loopback, and two workers, each a process with a folder of its own. The last test kills one."""
    from distributed import Client

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(started("distributed.cli.dask_scheduler", "--port", port, *local))
        workers = []
        for folder in map(tmp_path_factory.mktemp, ("one", "two")):
            options = ["--no-nanny", "--nthreads", 1, "--local-directory", folder, *local]
            workers.append(stack.enter_context(started("distributed.cli.dask_worker", address, *options, cwd=folder)))
        client = stack.enter_context(Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client, workers


def test_drawn_cities_are_shared_among_the_workers(make_town, tmp_path, cluster, monkeypatch):
    from distributed import get_task_stream

    root, (address, client, _) = make_town(tmp_path / "town"), cluster
    change(root, "uncertainty.cities=4", "plan.methods=[exact]", "trace.rays=1000")
    params = irsplan.load_params(root / "params.yaml")
    irsplan.run_stage("assess", params, root)
    on_one_machine = (root / outputs.ASSESSMENT).read_bytes()

    shutil.rmtree(root / outputs.STORE)
    irsplan.run_stage("solve", params, root)
    monkeypatch.setenv("IRSPLAN_SCHEDULER", address)
    monkeypatch.setattr(Scene, "engine", Mock(side_effect=AssertionError("a city was traced on this side")))
    with get_task_stream(client) as tasks:
        irsplan.run_stage("assess", params, root)
    workers = [task["worker"] for task in tasks.data if "search-" in str(task["key"])]
    assert (len(workers), len(set(workers))) == (4, 2)
    assert (root / outputs.ASSESSMENT).read_bytes() == on_one_machine


def test_a_cluster_gives_the_same_bytes_also_when_a_worker_is_killed_midway(root, undisturbed, cluster, cli):
    from distributed import get_task_stream

    address, client, workers = cluster
    with get_task_stream(client) as tasks:
        cli("trace", cwd=root, env={"IRSPLAN_SCHEDULER": address})
    assert len({task["worker"] for task in tasks.data if re.search("trace-", str(task["key"]))}) == 2
    assert traced_bytes(root) == traced_bytes(undisturbed)

    shutil.rmtree(root / "results")
    for entry in later_sources(root):
        entry.unlink()
    with trace_midway(root, IRSPLAN_SCHEDULER=address) as stage:
        workers[0].kill()
        assert len(later_sources(root)) < SOURCES - 10
        said = stage.communicate(timeout=300)[1]
    assert stage.returncode == 0, said
    assert traced_bytes(root) == traced_bytes(undisturbed)
