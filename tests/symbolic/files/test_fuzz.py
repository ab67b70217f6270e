"""Whatever is done to a file, reading it gives finite numbers or one of our errors."""

import io
import os
import random
import warnings
import zipfile

import numpy as np
import pytest
import sample_files as samples
from sample_files import written

import fpgen as fp
from fpgen.studies.points import read_points
from fpgen.symbolic.matrix_input import read_assembly

SEA = fp.ColoredNoise(psd=[(0.01, 1), (3, 1)], convention="one-sided Hz")
READERS = {
    "matrix": (samples.MATRICES, lambda x: read_assembly(np.ones(3), None, x).stiffness.data),
    "spectrum": (samples.SPECTRA, lambda x: fp.ColoredNoise(psd=x, convention="one-sided Hz").psd),
    "gain": ({"rao.dat": "# T (s)  RAO\n0.2 0.1\n5.0 1.4\n200 1\n"}, lambda x: SEA.filtered(x).psd),
    "sweep": (samples.SWEEPS, lambda x: read_points(x, ("c", "D"))[1]),
    "record": (samples.RECORDS, lambda x: fp.Record.read(x).values),
    "buoy": ({"b.txt": samples.BUOY}, lambda x: fp.spectra.ndbc(x, "2018-01-01 01:40").psd),
}
PIECES = [bytes([x]) for x in b"\0\1\5\x0e\n\r\t\"',;.#%*-+eD019( \x7f\xff\xfe"]
PIECES += ["٣²".encode(), b"nan", b"e308", b"99999999999", b"", b""]


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        at, piece = chance.randrange(len(content) + 1), chance.choice(PIECES)
        # Most changes keep the length, so that a binary file stays readable up to them.
        removed = chance.choice([len(piece)] * 6 + [0, 1, 8, len(content)])
        content = content[:at] + piece + content[at + removed :]
    return content


def damaged_file(content, chance):
    """An archive's checksums would hide most damage, so half of it is done to a member."""
    if not content.startswith(b"PK") or chance.random() < 0.5:
        return damaged(content, chance)
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([x for x in members if x.endswith(".npy") or "sheets/" in x])
    return samples.zipped(members | {name: damaged(members[name], chance)})


@pytest.mark.parametrize("kind", READERS)
def test_damaged_files_give_numbers_or_our_error(kind, tmp_path):
    """FPGEN_FUZZ_TRIALS makes it longer."""
    (files, read), chance = READERS[kind], random.Random(17)
    trials, parsed = int(os.environ.get("FPGEN_FUZZ_TRIALS", 300)), 0
    for _ in range(trials):
        name = chance.choice(list(files))
        path = written(tmp_path, name, damaged_file(samples.as_bytes(files[name]), chance))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fp.ValidityWarning)
            try:
                values = read(path)
            except fp.FpgenError:
                continue
        parsed += 1
        assert np.isfinite(values).all()
    assert 0.02 * trials < parsed < 0.9 * trials
