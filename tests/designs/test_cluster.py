"""Fits on a two-worker cluster on loopback."""

import os
import threading
import time

import numpy as np
import pytest

import etlasso
from tests.problems import assert_same_fit, make, peak_bytes

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def client():
    with (
        distributed.LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture(scope="module")
def problem():
    X = da.random.default_rng(0).standard_normal((800, 16_000), chunks=(400, 2000))
    y = X[:, [5, 9000]].sum(axis=1).compute() + np.random.default_rng(1).standard_normal(800)
    return X, y, etlasso.et_lasso(X.compute(), y, random_state=0)


def on_workers(X, pause=0.0):
    """X with blocks that refuse to be made in this process."""
    client_process = os.getpid()

    def block(values):
        assert os.getpid() != client_process
        time.sleep(pause)
        return values

    return X.map_blocks(block, meta=np.empty((0, 0)))


def mid_read(client, action):
    """Run `action` as soon as the workers hold some results and have more to do."""

    def wait_and_act():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            if any(client.has_what().values()) and all(client.processing().values()):
                return action()
            time.sleep(0.01)

    thread = threading.Thread(target=wait_and_act)
    thread.start()
    return thread


def test_the_client_never_holds_x(client, problem):
    X, y, expected = problem
    fit, peak = peak_bytes(lambda: etlasso.et_lasso(on_workers(X), y, random_state=0))
    assert_same_fit(fit, expected)
    assert peak < X.nbytes / 5


def test_a_worker_that_closes_mid_fit_changes_nothing(client, problem):
    X, y, expected = problem
    worker = client.cluster.workers[0]
    thread = mid_read(client, lambda: client.sync(worker.close))
    fit = etlasso.et_lasso(on_workers(X, 0.05), y, random_state=0)
    assert len(client.nthreads()) == 1
    thread.join()
    assert_same_fit(fit, expected)


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_lost_cluster_is_an_error(client, problem, lost):
    X, y, _ = problem
    cluster = client.cluster
    actions = {"workers": lambda: cluster.scale(0), "scheduler": cluster.close}
    thread = mid_read(client, actions[lost])
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(ConnectionError, match="Dask cluster was lost"),
    ):
        etlasso.et_lasso(on_workers(X, 0.3), y)
    thread.join()


def test_a_fit_inside_a_task_on_a_worker_with_one_thread(client):
    X, y = make(p=40)
    client.cluster.scale(1)
    while len(client.nthreads()) > 1:
        time.sleep(0.05)
    task = client.submit(lambda: etlasso.et_lasso(da.from_array(X, 60), y, random_state=0))
    assert_same_fit(task.result(timeout=120), etlasso.et_lasso(X, y, random_state=0))


def test_a_cluster_that_is_still_scaling_up_is_waited_for():
    X, y = make(p=40)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        cluster.get_client(),
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
    ):
        threading.Timer(2.5, cluster.scale, [1]).start()
        fit = etlasso.et_lasso(da.from_array(X, 60), y, random_state=0)
    assert_same_fit(fit, etlasso.et_lasso(X, y, random_state=0))


def test_the_users_callbacks_see_the_tasks():
    X, y = make(p=40)
    seen = []
    with pytest.importorskip("dask.callbacks").Callback(pretask=lambda key, *_: seen.append(key)):
        etlasso.et_lasso(da.from_array(X, 60), y)
    assert seen


@pytest.mark.parametrize("width", [19, 21])
def test_a_block_of_another_shape_than_declared(width):
    X, y = make(p=40)
    blocks = [da.from_delayed(dask.delayed(b), (120, 20), float) for b in np.hsplit(X, [width])]
    message = r"block \(0, [01]\) gave shape \(120, (19|21)\); it must give \(120, 20\)"
    with pytest.raises(ValueError, match=message):
        etlasso.et_lasso(da.hstack(blocks), y)
    with pytest.raises(ValueError, match=message):
        etlasso.et_lasso(X, y, random_state=0).predict(da.hstack(blocks))
