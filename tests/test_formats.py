"""What each released format stored must open whole. The fixtures are never regenerated."""

import json
import zipfile

import numpy as np
import pytest
from models import ROOT

import fpgen as fp
from fpgen.runtime import manifest
from fpgen.runtime.results import base

FIXTURES = ROOT / "tests" / "fixtures"


def unpack(archive, folder):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
    return folder


def test_the_current_formats_have_fixtures():
    assert (FIXTURES / f"results-{base.FORMAT}.zip").exists()
    assert list(FIXTURES.glob(f"module-{manifest.FORMAT}-*.zip"))


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("results-*.zip")), ids=lambda x: x.stem)
def test_saved_results_open_whole(archive, tmp_path):
    files = sorted(unpack(archive, tmp_path).iterdir())
    assert len(files) > 30
    for path in files:
        saved = json.loads(path.with_suffix(".json").read_text())
        result = fp.read(path)
        opened = result.to_dict()
        for name in saved.keys() - {"format", "fpgen"}:
            assert opened[name] == saved[name], (path.name, name)
        assert result.method in repr(result)


@pytest.mark.filterwarnings("ignore::fpgen.ValidityWarning")
@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("module-*.zip")), ids=lambda x: x.stem)
def test_stored_modules_are_rebuilt_and_answer_as_they_did(archive, tmp_path):
    """The archives leave out the extension, as if it had been built for another Python."""
    m = fp.load(unpack(archive, tmp_path))
    then = json.loads((tmp_path / "answers.json").read_text())
    assert m.parameters == then["parameters"]
    assert m.reliability(then["times"]).reliability == pytest.approx(then["averaged"], abs=1e-5)
    now = m.simulate(then["times"], paths=4000, seed=1)
    assert (np.abs(now.reliability - then["simulated"]) < 5 * now.error).all()
