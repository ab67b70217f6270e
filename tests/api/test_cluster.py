"""Executors give the single-process result, on a real Dask cluster on loopback too."""

import json
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from models import built, example_path, run_fpgen

import fpgen as fp
from fpgen.codegen.export import export
from fpgen.runtime.support import progress
from fpgen.runtime.support.parallel import ordered_map

QUESTION = {"times": [5, 20], "start": [0.05, 0.02], "paths": 200_000, "seed": 7}


@pytest.fixture(scope="module")
def alone():
    return built("coupled_oscillators").simulate(**QUESTION, threads=1)


@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, get_context("spawn"))]
)
def test_standard_executors(alone, make):
    with make() as executor:
        result = built("coupled_oscillators").simulate(**QUESTION, executor=executor)
    assert result.to_dict() == alone.to_dict()


def test_threads_do_not_multiply():
    def inner_threads(item, stop):
        return set(ordered_map(lambda *_: threading.get_ident(), range(20), threads=4))

    assert all(len(used) == 1 for used in ordered_map(inner_threads, range(4), threads=2))


def test_dask_without_a_shared_folder_and_with_a_killed_worker(alone, tmp_path, empty_cache):
    distributed = pytest.importorskip("distributed")
    source = built("coupled_oscillators")
    export(source._system.module, source.parameters, tmp_path / "module")
    m = fp.load(tmp_path / "module")
    (tmp_path / "module").rename(tmp_path / "gone")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.Client(n_workers=2, local_directory=tmp_path, **options) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(task, done, total):
            if victims and done > total / 4:
                os.kill(victims.pop(), signal.SIGKILL)

        with progress.listening(kill_midway):
            result = m.simulate(**QUESTION, executor=client)
        assert not victims
        assert np.array_equal(result.passage_times, alone.passage_times)
        assert len(list(empty_cache.glob("*/manifest.json"))) == 1  # built once, from the source

        for ask in (
            lambda **on: m.with_parameters(Hc=1).failure_probability(5, cov=0.2, seed=1, **on),
            lambda **on: m.sweep({"D3": [0, 0.05]}, [5], using="simulate", paths=999, seed=1, **on),
        ):
            assert ask(executor=client).to_dict() == ask(threads=1).to_dict()

        done = run_fpgen(
            *("simulate", example_path("coupled_oscillators"), "--times", "5,20", "--json"),
            *("--start", "0.05,0.02", "--paths", "2e5", "--seed", "7"),
            *("--scheduler", client.scheduler.address),
        )
    assert json.loads(done.stdout)["reliability"] == alone.reliability.tolist()
