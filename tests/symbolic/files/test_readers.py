"""Every form of a file gives the same numbers, or a refusal that names the line and the cause."""

import os
import random
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import sample_files as samples
from models import run_python
from sample_files import BANNER, HISTORY, LOWER, MARKET, TABLE, K, written
from scipy import sparse
from scipy.io import hb_write, mmwrite

import fpgen as fp
from fpgen.studies.points import read_points
from fpgen.symbolic.matrix_input import read_assembly


def stiffness(path):
    return read_assembly(np.ones(3), None, path).stiffness.toarray()


def spectrum(path, **options):
    return fp.ColoredNoise(psd=path, convention="one-sided Hz", **options).psd


def points(path):
    return read_points(path, ("c", "D"))


@pytest.mark.parametrize("name", samples.MATRICES)
def test_matrices(name, tmp_path):
    assert np.array_equal(stiffness(written(tmp_path, name, samples.MATRICES[name])), K)


def test_matrices_that_scipy_writes(tmp_path):
    unsymmetric = sparse.csc_array(K + np.eye(3, k=1) / 3)
    hb_write(tmp_path / "c.rua", unsymmetric)
    mmwrite(tmp_path / "sparse.mtx", unsymmetric)
    mmwrite(tmp_path / "dense.mtx", unsymmetric.toarray())
    for path in tmp_path.iterdir():
        damping = read_assembly(np.ones(3), path, K).damping
        assert damping.toarray() == pytest.approx(unsymmetric.toarray(), rel=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKET.replace("real", "pattern"), "line 1: a pattern file"),
        (MARKET.replace("symmetric", "general"), "one triangle only"),
        (MARKET.replace("3.5e7", "3.5e7x"), "line 6: '3.5e7x' is not a plain number"),
        (MARKET.replace("3.5e7", "3.5 e7"), "line 6: expected a row, a column and a value"),
        (MARKET.replace("4.4e7", "44,000"), "line 4: '44,000'.*mix"),
        (MARKET.replace("3 2 -", "4 2 -"), "line 7: the index 4"),
        (MARKET.replace("3 3 5", "3 3 6"), "line 3: .*6 entries, but 5"),
        (MARKET.replace("3 3 5", "3 3 4"), "line 3: .*4 entries, but 5"),
        (f"{BANNER}3 3 6\n{LOWER}1 2 -1e7\n", "line 4: .*the triangles differ"),
        (f"3 3 5\n{LOWER}", "lacks the banner"),
        (samples.MATRICES["substructure.mtx"][:-10], "line 9: .*do not fill a matrix"),
    ],
)
def test_a_fault_in_a_matrix_is_named(content, message, tmp_path):
    with pytest.raises(fp.ModelError, match=message):
        stiffness(written(tmp_path, "k.mtx", content))


def test_repeated_entries_add_up_with_a_warning(tmp_path):
    path = written(tmp_path, "k.mtx", f"{BANNER}3 3 6\n{LOWER}1 1 1e7\n")
    with pytest.warns(fp.ValidityWarning, match="line 8: .*listed before"):
        assert stiffness(path)[0, 0] == 5.4e7


def test_a_mass_file_of_abaqus_may_leave_out_massless_rows(tmp_path):
    mass = written(tmp_path, "m.mtx", "7,2, 7,2, 5.\n12,2, 12,2, 3.\n")
    found = read_assembly(mass, None, written(tmp_path, "k.mtx", samples.MATRICES["nodes.mtx"]))
    assert found.mass.diagonal().tolist() == [5, 0, 3]


def test_one_of_several_arrays_is_picked_by_name(tmp_path):
    path = written(tmp_path, "all.npz", samples.saved(np.savez, soft=K / 2, stiff=K))
    assert np.array_equal(stiffness(f"{path}:stiff"), K)
    with pytest.raises(fp.ModelError, match=r"holds soft, stiff\. Pick one"):
        stiffness(path)


@pytest.mark.parametrize("name", samples.SPECTRA)
def test_spectra(name, tmp_path):
    assert spectrum(written(tmp_path, name, samples.SPECTRA[name])) == TABLE


def test_a_column_is_picked_by_name_or_number(tmp_path):
    frame = pd.DataFrame([(f, 1.0, s) for f, s in TABLE], columns=["f (Hz)", "PSD X", "PSD Y"])
    frame.to_csv(tmp_path / "psd.csv", index=False)
    for table in (frame, tmp_path / "psd.csv"):
        assert spectrum(table, column="PSD Y") == spectrum(table, column=3) == TABLE
        with pytest.raises(fp.ModelError, match="column=: one of 'PSD X', 'PSD Y'"):
            spectrum(table)
    assert spectrum(frame.set_index("f (Hz)")[["PSD Y"]]) == TABLE


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("Period (s),PSD", "1/period"),
        ("# T,S", "1/period"),
        ("omega,S", "convention"),
        ("f,PSD (dB)", "decibels"),
        ("f,ASD (g/sqrt(Hz))", "Square"),
    ],
)
def test_a_heading_that_contradicts_the_reading_is_refused(heading, message, tmp_path):
    with pytest.raises(fp.ModelError, match=f"line 1: .*{message}"):
        spectrum(written(tmp_path, "psd.csv", f"{heading}\n1,2\n3,4\n"))


def test_a_formula_that_was_never_computed_is_no_empty_row(tmp_path):
    book = samples.workbook(psd=[*TABLE, ["=A3*2", "=B3"]])
    with pytest.raises(fp.ModelError, match="row 4: '=A3"):
        spectrum(written(tmp_path, "psd.xlsx", book))


@pytest.mark.parametrize("name", samples.SWEEPS)
def test_sweeps(name, tmp_path):
    names, values = points(written(tmp_path, name, samples.SWEEPS[name]))
    assert names == ("c", "D")
    assert values.tolist() == [[0.05, 0.1], [0.15, 2]]


@pytest.mark.parametrize("row", ["#DIV/0!,2", "#N/A,#N/A", "#WERT!,1", "####,1", "tbd,tbd", ",2"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_sweep_loses_no_row(row, line, tmp_path):
    lines = ["c,D", "0.1,1", "0.3,3"]
    lines.insert(line - 1, row)
    with pytest.raises(fp.SolveError, match=f"line {line}"):
        points(written(tmp_path, "cases.csv", "\n".join(lines)))


def test_a_doubtful_mark_in_a_sweep_is_a_decimal_mark_with_a_warning(tmp_path):
    with pytest.warns(fp.ValidityWarning, match="line 2: .*thousands"):
        assert points(written(tmp_path, "cases.csv", "c;D\n1,125;2\n"))[1].tolist() == [[1.125, 2]]


@pytest.mark.parametrize("name", samples.RECORDS)
def test_records(name, tmp_path):
    record = fp.Record.read(written(tmp_path, name, samples.RECORDS[name]))
    assert (record.values.tolist(), record.dt, record.unit) == (HISTORY, 0.02, "g")


@pytest.mark.parametrize("mark", ".,")
def test_a_record_of_one_column_needs_its_step(mark, tmp_path):
    path = written(tmp_path, "a.txt", "\n".join(map(str, HISTORY)).replace(".", mark))
    assert fp.Record.read(path, dt=0.02).values.tolist() == HISTORY
    with pytest.raises(fp.ModelError, match="give dt="):
        fp.Record.read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (samples.RECORDS["new.AT2"].replace("=  6", "=  7"), "line 4: .*7 points, but 6"),
        (samples.RECORDS["new.AT2"].replace("=  6", "=  5"), "line 4: .*5 points, but 6"),
        (samples.RECORDS["timed.csv"].replace("0.04,0.25\n", ""), "line 4: the time 0.06 follows"),
        ("t,x,y\n0,1,2\n1,2,3\n", "column="),
    ],
)
def test_a_fault_in_a_record_is_named(content, message, tmp_path):
    with pytest.raises(fp.ModelError, match=message):
        fp.Record.read(written(tmp_path, "a.txt", content))


def test_a_buoy_is_read_by_date(tmp_path):
    path = written(tmp_path, "buoy.txt", samples.BUOY)
    for date in ("2018-01-01 01:40", "2018-01-01T02:40+01:00", datetime(2018, 1, 1, 1)):
        assert fp.spectra.ndbc(path, date).psd == ((0.05, 0.25), (0.1, 2), (0.2, 0.08))
    faults = {None: "Give one", "2018-01-01 02:40": "line 4: .*missing", "2019-01-01": "nearest"}
    for date, message in faults.items():
        with pytest.raises(fp.ModelError, match=message):
            fp.spectra.ndbc(path, date)
    with pytest.raises(fp.ModelError, match=r"fp\.spectra\.ndbc"):
        spectrum(path)


def test_a_path_is_also_looked_for_beside_the_script(tmp_path):
    (folder := tmp_path / "model").mkdir()
    written(folder, "psd.csv", "1,2\n3,4\n")
    code = "import fpgen\nprint(fpgen.ColoredNoise(psd='psd.csv', convention='one-sided Hz').psd)"
    done = run_python(str(written(folder, "frame.py", code)), cwd=tmp_path)
    assert done.stdout.strip() == "((1.0, 2.0), (3.0, 4.0))"


READERS = {
    "matrix": (samples.MATRICES, stiffness),
    "spectrum": (samples.SPECTRA, spectrum),
    "sweep": (samples.SWEEPS, lambda path: points(path)[1]),
    "record": (samples.RECORDS, lambda path: fp.Record.read(path).values),
    "buoy": ({"b.txt": samples.BUOY}, lambda path: fp.spectra.ndbc(path, "2018-01-01 01:40").psd),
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


@pytest.mark.parametrize("kind", READERS)
def test_damaged_files_give_numbers_or_our_error(kind, tmp_path):
    """FPGEN_FUZZ_TRIALS makes it longer."""
    (files, read), chance = READERS[kind], random.Random(17)
    trials, parsed = int(os.environ.get("FPGEN_FUZZ_TRIALS", 600)), 0
    for _ in range(trials):
        name = chance.choice(list(files))
        path = written(tmp_path, name, damaged(samples.as_bytes(files[name]), chance))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fp.ValidityWarning)
            try:
                values = read(path)
            except fp.FpgenError:
                continue
        parsed += 1
        assert np.isfinite(values).all()
    assert 0.02 * trials < parsed < 0.9 * trials
