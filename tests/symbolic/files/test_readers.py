"""Every form of a file gives the same numbers, or a refusal that names the line and the cause."""

from datetime import datetime
from fractions import Fraction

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
        ("Wave period T,S", "1/period"),
        ("Period/s,S", "1/period"),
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
        ("x,a\n0,0.1 g\n0.02,0.2 g\n", "line 2: '0.1 g' is not a plain number"),
        ("sample,a\n0,0.1\n1,0.2\n", "give dt="),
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


def test_an_index_is_no_density(tmp_path):
    with pytest.raises(fp.ModelError, match=r"line 2: .*only numbers the rows"):
        spectrum(written(tmp_path, "psd.csv", ",f,Pxx\n0,0.1,\n1,0.5,\n"))


@pytest.mark.parametrize("table", ["c,D\n1,2\n#Fault,4\n", "label,c,D\na,1,2\n#2,3,4\n"])
def test_a_row_that_reads_as_a_comment_is_not_skipped_in_silence(table, tmp_path):
    with pytest.warns(fp.ValidityWarning, match="line 3 looks like a row"):
        assert points(written(tmp_path, "cases.csv", table))[1].tolist() == [[1, 2]]


def test_a_frame_may_hold_exact_numbers():
    assert points(pd.DataFrame({"c": [Fraction(1, 3), 2]}))[1].tolist() == [[1 / 3], [2]]


def test_the_times_of_a_record_are_read_in_their_unit(tmp_path):
    def step(heading):
        return fp.Record.read(written(tmp_path, "a.csv", f"{heading},a\n0,1\n1,2\n")).dt

    headings = ("Time (hours)", "t [milliseconds]", "time_us", "t/min", "Time")
    assert [*map(step, headings)] == [3600, 1e-3, 1e-6, 60, 1]
    with pytest.warns(fp.ValidityWarning, match="'weeks' are taken as seconds"):
        step("t (weeks)")


def test_a_record_may_be_one_row(tmp_path):
    path = written(tmp_path, "a.csv", ",".join(map(str, HISTORY)))
    assert fp.Record.read(path, dt=0.02).values.tolist() == HISTORY
