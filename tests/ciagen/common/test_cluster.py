import os
import signal
import subprocess
import sys
import time

import pytest

from ciagen.common.errors import InputError
from ciagen.common.runtime import cluster

# Its workers keep its pipes open, so reading those to their end waits for every one of them.
COMMAND = """
import os, time
from ciagen.common.runtime.cluster import worker_pool
from ciagen.common.runtime.console import make_app, run_cli
app = make_app("", "")

@app.command()
def wait():
    with worker_pool(2) as pool:
        naps = [pool.submit(time.sleep, seconds) for seconds in (0, 100, 100)]
        naps[0].result()
        print("running", flush=True)
        naps[1].result()

run_cli(app)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_workers_end_with_their_parent_and_print_nothing(name, code):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", COMMAND], start_new_session=True, **pipes) as run:
        assert run.stdout.readline() == "running\n"
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if name == "SIGINT" else os.kill)(run.pid, getattr(signal, name))
        complaints = run.communicate(timeout=30)[1]
    assert run.returncode == code and "Traceback" not in complaints
    assert name == "SIGKILL" or complaints.strip() == "stopped: interrupted."


def test_a_killed_worker_is_one_error():
    with pytest.raises(InputError, match="worker was killed"), cluster.worker_pool(2) as pool:
        pool.submit(os._exit, 9).result()


@pytest.fixture
def empty_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **options) as local:
        yield local


def test_dask_says_that_it_waits_for_workers_and_then_goes_on(empty_cluster, capsys):
    with cluster.worker_pool(scheduler=empty_cluster.scheduler_address) as pool:
        future = pool.submit(abs, -3)
        assert "has no workers" in capsys.readouterr().err
        empty_cluster.scale(1)
        assert future.result(timeout=30) == 3
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int, "x").result(timeout=30)


@pytest.mark.parametrize("fault", ["has gone", "no worker joined"])
def test_dask_does_not_wait_for_ever(empty_cluster, monkeypatch, fault):
    with cluster.worker_pool(scheduler=empty_cluster.scheduler_address) as pool:
        future = pool.submit(time.sleep, 0)
        if fault == "has gone":
            empty_cluster.close()
        else:
            monkeypatch.setattr(cluster, "_WORKER_WAIT_SECONDS", 0)
        with pytest.raises(InputError, match=f"{fault}.*same command resumes"):
            future.result(timeout=30)
        with pytest.raises(InputError, match=fault):
            pool.submit(time.sleep, 0)
