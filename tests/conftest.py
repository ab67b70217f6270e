import os
import signal
import tempfile
from contextlib import nullcontext
from pathlib import Path

import pytest

# The workers of pytest-xdist already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    """One empty cache for the run, which its workers and child processes share.

    FPGEN_TEST_CACHE names a cache that is kept between runs instead.
    """
    # A shell starts a background job with Ctrl-C ignored, and several tests send one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(config, "workerinput"):
        return
    kept = os.environ.get("FPGEN_TEST_CACHE")
    if not kept:
        folder = tempfile.TemporaryDirectory(prefix="fpgen-tests-")
        config.add_cleanup(folder.cleanup)
    os.environ["FPGEN_CACHE_DIR"] = kept or folder.name


@pytest.fixture
def empty_cache(tmp_path, monkeypatch) -> Path:
    monkeypatch.setenv("FPGEN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def verification_on_request(request):
    """Only tests marked `verified` pay for the runs that verify an averaged answer."""
    from fpgen.validity.judgement import bare_answers

    with nullcontext() if request.node.get_closest_marker("verified") else bare_answers():
        yield
