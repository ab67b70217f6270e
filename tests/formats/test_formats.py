"""What each released format stored must open whole. The fixtures are never regenerated."""

import json
import zipfile
from functools import cache

import numpy as np
import pytest
from models import ROOT, outside_assumptions

import fpgen as fp
from fpgen.runtime.module import manifest
from fpgen.runtime.results import storage

FIXTURES = ROOT / "tests" / "fixtures"
ANSWERS = json.loads((FIXTURES / "answers-1.json").read_text())


def unpack(archive, folder):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
    return folder


def test_the_current_formats_have_fixtures():
    assert (FIXTURES / f"results-{storage.FORMAT}.zip").exists()
    assert list(FIXTURES.glob(f"module-{manifest.FORMAT}-*.zip"))


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("module-*.zip")), ids=lambda x: x.stem)
def test_a_stored_manifest_is_written_back_key_for_key(archive):
    with zipfile.ZipFile(archive) as packed:
        stored = json.loads(packed.read("manifest.json"))
    assert json.loads(json.dumps(manifest.Manifest.from_json(stored).to_json())) == stored


def unstamped(value):
    """A result within another names the release that writes it, as the outer one does."""
    return {k: x for k, x in value.items() if k != "fpgen"} if isinstance(value, dict) else value


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("results-*.zip")), ids=lambda x: x.stem)
def test_saved_results_open_whole(archive, tmp_path):
    files = sorted(unpack(archive, tmp_path).iterdir())
    assert len(files) > 30
    for path in files:
        saved = json.loads(path.with_suffix(".json").read_text())
        result = fp.read(path)
        opened = result.to_dict()
        for name in saved.keys() - {"format", "fpgen"}:
            assert unstamped(opened[name]) == unstamped(saved[name]), (path.name, name)
        assert result.method in repr(result)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The archives leave out the extension, as if it had been built for another Python."""

    @cache
    def load(name):
        return fp.load(unpack(FIXTURES / f"module-1-{name}.zip", tmp_path_factory.mktemp(name)))

    return load


@outside_assumptions
@pytest.mark.parametrize("name", ["ship_roll_jonswap", "switching_oscillators"])
def test_stored_modules_keep_their_parameters_and_answers(name, stored):
    with zipfile.ZipFile(FIXTURES / f"module-1-{name}.zip") as packed:
        then = json.loads(packed.read("answers.json"))
    m = stored(name)
    assert m.parameters == then["parameters"]
    assert m.reliability(then["times"]).reliability == pytest.approx(then["averaged"], abs=1e-5)
    now = m.simulate(then["times"], paths=4000, seed=1)
    assert (np.abs(now.reliability - then["simulated"]) < 5 * now.error).all()


@outside_assumptions
@pytest.mark.parametrize("then", ANSWERS, ids=lambda x: f"{x['module']}-{x['method']}")
def test_stored_modules_answer_as_their_release_did(then, stored):
    """Within the two errors, or four standard errors. Seeded paths end where they did."""
    result = getattr(stored(then["module"]), then["method"])(**then["arguments"])
    now = getattr(result, then["field"])
    if then["method"] == "sample_paths":
        assert now[:, -1] == pytest.approx(np.array(then["value"]), rel=1e-5)
    elif "seed" in then["arguments"]:
        assert np.all(np.abs(now - then["value"]) <= 4 * np.hypot(result.error, then["error"]))
    else:
        assert np.all(np.abs(now - then["value"]) <= result.error + np.array(then["error"]))


@outside_assumptions
@pytest.mark.verified
def test_a_stored_module_has_peaks_and_verification(stored):
    m = stored("ship_roll_jonswap")
    peaks = m.reliability(300, barrier="peaks")
    assert any("original system's failure probability" in note for note in peaks.notes)
    assert peaks.failure[0] == m.reliability(300, verify=False).failure[0]  # its limit is on energy


@outside_assumptions
def test_a_stored_module_has_a_report(stored, tmp_path):
    stored("ship_roll_jonswap").report(tmp_path / "report.html", 30, paths=200, seed=1)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in text for words in ("Reliability index", "Period (s)", "Build it again"))


def test_a_stored_module_with_phases(tmp_path):
    m = fp.load(unpack(FIXTURES / "module-2-driven_duffing.zip", tmp_path))
    assert m.variables == ("A", "B")
    assert m.reliability(150, barrier="peaks").failure[0] == pytest.approx(0.0084115, abs=2e-5)


def test_a_stored_module_without_degrees_is_probed_at_the_size_of_its_motion(tmp_path):
    """`x'' + x'/2 + x + eps x^3 = W + u`, where u is a line 0.001 wide at 0.5 rad/s."""
    m = fp.load(unpack(FIXTURES / "module-2-hum_duffing.zip", tmp_path))
    assert m._system.degrees() is None
    tiny_limit = m.with_parameters(b=1e-5).response(seed=1, cov=0.02)
    assert tiny_limit.std[0] == pytest.approx(0.76106, abs=3.5 * tiny_limit.error[0])
    assert m.with_parameters(K=1e-12, b=1e-5).response([1], {"x": 2}, seed=1).method == "simulation"
    linear = m.with_parameters(eps=0, line=500, b=6)
    variance = 1 + 0.5 * np.sqrt(np.pi) / (0.75**2 + 0.25**2)
    assert linear.response().std[0] == pytest.approx(np.sqrt(variance), rel=1e-5)
    assert linear.failure_probability(10, seed=1).method == "domain-decomposition"
