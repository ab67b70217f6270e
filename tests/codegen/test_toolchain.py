"""Compiler flags, locks, executors and containers as users have them."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import filelock
import numpy as np
import pytest
import sympy as sp
from models import Hc, built, c, linear

import fpgen as fp
from fpgen.codegen import cache, toolchain
from fpgen.codegen.export import export
from fpgen.runtime.support.machine import cpu_quota

x, gamma, fade = sp.symbols("x gamma fade")
WALK = fp.Diffusion([x], [sp.sqrt(1 - sp.cos(x)) - sp.sin(x)], [1], safe=abs(x) < 2)


def test_unsafe_flags_are_dropped(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O2 -ffp-model=fast -fno-honor-nans -freciprocal-math")
    assert toolchain.environment()["CFLAGS"] == "-O2"


def test_unsafe_arithmetic_that_a_wrapper_adds_is_found(tmp_path, monkeypatch, empty_cache):
    wrapper = tmp_path / "cc"
    wrapper.write_text('#!/bin/sh\nexec cc "$@" -ffast-math\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    with pytest.raises(fp.BuildError, match="unsafe arithmetic"):
        fp.build(WALK)


def test_the_cosine_stays_within_one():
    assert not fp.build(WALK).simulate(1, 0, paths=64, seed=1).broken


@pytest.mark.skipif("avx" not in toolchain.cpu_features(), reason="needs x86 with AVX")
def test_a_named_cpu_gives_a_portable_module(monkeypatch, empty_cache):
    monkeypatch.setenv("CFLAGS", "-march=x86-64-v2")
    module = fp.build(WALK)._system.module
    assert module.lanes == 2
    assert "sse4_2" in module.manifest.cpu
    assert not any(name.startswith(("avx", "fma")) for name in module.manifest.cpu)


def test_a_build_for_another_cpu_is_the_same_model():
    source = built("linear")._system.module.source
    other = replace(source.manifest, flags=["-O2"], cpu=[], checksums={}, extension="other.so")
    assert replace(source, manifest=other).fingerprint() == source.fingerprint()


def test_windows_paths_and_mingw(monkeypatch):
    monkeypatch.setattr(toolchain.sys, "platform", "win32")
    monkeypatch.setattr(toolchain.sysconfig, "get_platform", lambda: "mingw_x86_64_ucrt")
    monkeypatch.setenv("CC", r"C:\msys\gcc.exe -pipe")
    assert toolchain.compiler_command() == [r"C:\msys\gcc.exe", "-pipe"]
    assert "-O3" in toolchain.flag_sets()[0]


def test_several_builds_into_one_folder(tmp_path):
    module, values = built("linear")._system.module, built("linear").parameters
    with ThreadPoolExecutor(4) as pool:
        for number in range(10):
            list(pool.map(export, [module] * 4, [values] * 4, [tmp_path / str(number)] * 4))
    assert fp.load(tmp_path / "9").parameters == values


def test_a_lock_has_a_time_limit_and_may_be_unavailable(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_LOCK_SECONDS", 0.1)
    path = tmp_path / "a.lock"
    with filelock.FileLock(path), pytest.raises(fp.BuildError, match="Another process"):
        cache._locked(path).__enter__()

    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    with cache._locked(path) as held:
        assert not held


def test_a_containers_quota(tmp_path):
    (tmp_path / "cpu.max").write_text("150000 100000\n")
    assert cpu_quota(tmp_path) == 1.5
    assert cpu_quota(tmp_path / "absent") == np.inf


def test_an_executor_that_is_shut_down():
    pool, release = ThreadPoolExecutor(1), threading.Event()
    pool.submit(release.wait)
    threading.Timer(0.5, lambda: pool.shutdown(wait=False, cancel_futures=True)).start()
    try:
        for _ in range(2):
            with pytest.raises(fp.SolveError, match="executor"):
                built("linear").simulate(10, executor=pool)
    finally:
        release.set()


def test_a_cluster_without_workers_that_then_closes(monkeypatch):
    from distributed import Client

    monkeypatch.setattr("fpgen.runtime.support.parallel._PATIENCE", 0.2)
    client = Client(n_workers=0, processes=False, dashboard_address=None)
    closing = threading.Timer(2, client.close)
    closing.start()
    with (
        pytest.warns(fp.ValidityWarning, match="no workers"),
        pytest.raises(fp.SolveError, match="executor"),
    ):
        built("linear").simulate(10, executor=client)
    closing.join()


def test_ranges_hold_for_parameters():
    def model(**values):
        return linear(
            excitation=[[fp.envelopes.jennings(rise=2, fade=fade, decay=0.1)]],
            noise=fp.spectra.jonswap(height=1, period=6, gamma=gamma),
            parameters={c: 0.1, Hc: 5, gamma: 3.3, fade: 5}
            | {sp.Symbol(k): v for k, v in values.items()},
        )

    with pytest.raises(fp.ModelError, match="gamma <= 7, but gamma = 30"):
        model(gamma=30)
    m = fp.build(model())
    with pytest.raises(fp.ModelError, match="gamma = 30"):
        m.with_parameters(gamma=30)
    with pytest.raises(fp.ModelError, match="fade >= 2"):
        m.with_parameters(fade=1)


def test_excel_can_read_greek_names(tmp_path):
    table = replace(built("linear").sweep({"c": [0.1]}), columns=("ζ", "mean", "std", "error"))
    table.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith("\ufeffζ".encode())
