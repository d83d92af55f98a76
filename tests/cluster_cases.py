"""Clusters of real processes on loopback, and the means to watch and to break them."""

import logging
import os
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

distributed = pytest.importorskip("distributed")

SMALL = {"subdomain_size": 600, "peel_above": 300, "progress": False}


@contextmanager
def started(workers, **options):
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def eventually(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def tasks(client):
    return dict(client.cluster.scheduler.tasks)


def name_of(key):
    return (key if isinstance(key, str) else key[0]).split("-")[0]


def transfers(client):
    """The kind and the bytes of all that workers have fetched from each other since the last call."""

    def drained(dask_worker):
        entries = list(dask_worker.transfer_incoming_log)
        dask_worker.transfer_incoming_log.clear()
        return [pair for entry in entries for pair in entry["keys"].items()]

    return [(name_of(key), size) for pairs in client.run(drained).values() for key, size in pairs]


def kill(client, address):
    process = psutil.Process(client.run(os.getpid, workers=[address])[address])
    process.kill()


def assert_alike(M, local, rtol=1e-10):
    b = np.random.default_rng(1).standard_normal((M.shape[0], 3))
    expected = local @ b
    assert np.linalg.norm(M @ b - expected) <= rtol * np.linalg.norm(expected)
