"""Spectrum tables as people save them give the clean table, or name the line and the cause."""

import random

import numpy as np
import pytest

import fpgen as fp
from fpgen.symbolic import spectrum_table

CLEAN = ((0.1, 0.002), (0.5, 0.41), (2.5, 1.275), (1250.5, 1e-05))


def text(delimiter=",", mark=".", rows=CLEAN, end="\n"):
    return "".join(delimiter.join(repr(x).replace(".", mark) for x in row) + end for row in rows)


def read(tmp_path, content, convention="one-sided Hz", **options):
    path = tmp_path / "psd.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return fp.ColoredNoise(psd=path, convention=convention, **options).psd


SAME = {
    "clean": text(),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "aligned": text("    ", end="  \n  "),
    "decimal commas and semicolons": text(";", ","),
    "decimal commas and tabs": text("\t", ","),
    "decimal commas and spaces": text(" ", ","),
    "quoted decimal commas": '"' + text('","', ",", end='"\n"')[:-1],
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 without a bom": text().encode("utf-16-be"),
    "code page": ("Fréquence (Hz);Densité (m²/Hz)\n" + text(";", ",")).encode("cp1252"),
    "old mac": text(end="\r"),
    "title and units": "2024 survey, site 4, run 2\n\nf,S\n1/s,m^2 s\n" + text(),
    "title that is no heading": "# period of test, March\n" + text(),
    "separator line": "sep=;\n" + text(";", ","),
    "comments": "# 1,2\n% 3,4\n" + text(end=" # checked\n"),
    "empty rows and columns": text(end=",,\n,,,\n\n"),
    "descending": text(rows=CLEAN[::-1]),
    "fortran": text(" ").replace("1e-05", "1.0D-05"),
    "typographic minus": text().replace("-", "\N{MINUS SIGN}"),
    "swapped columns": "PSD,Frequency\n" + text(rows=[row[::-1] for row in CLEAN]),
    "named among others": "n,freq,psd\n" + text(rows=[(7, *row) for row in CLEAN]),
}


@pytest.mark.parametrize("name", SAME)
def test_variant_gives_the_clean_table(name, tmp_path):
    assert read(tmp_path, SAME[name]) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("f,S\n1,2\n2,oops\n3,1\n", "line 3: 'oops' is not a plain number"),
        ("f,S\nabout 1,2\n2,1\n3,1\n", "line 2: 'about 1'"),
        ("O.1,2\n2,1\n3,1\n", "line 1: 'O.1'"),
        ("f,S\n#DIV/0!,2\n2,1\n3,1\n", "line 2: '#DIV/0!'"),
        ("nan,nan\n2,1\n3,1\n", "line 1: 'nan'"),
        ("1,2\n2,\n3,1\n", "line 2: expected two numbers"),
        ("0,5,1,2\n1,5,1,3\n", "line 1: expected two numbers.*semicolon"),
        ("1;0,5\n2.5;0,25\n", "line 2: '2.5' and '0,5'.*mix"),
        ("500;2\n1,500;3\n", "line 2: .*thousands"),
        ("1,1\n2,-3\n", "line 2: the density -3 is negative"),
        ("-1,1\n2,3\n", "line 1: the frequency -1 is negative"),
        ("1,1\n2,1e999\n", "line 2: '1e999' is too large"),
        ("1,1\n2,1\n2,3\n4,1\n", "line 3: .*repeat"),
        ("1,1\n3,1\n2,3\n4,1\n", "line 3: the frequency 2 follows 3"),
        ("omega (rad/s),S\n1,1\n2,1\n", "line 1: .*convention"),
        ("1,1\n", "from 2 to"),
        ("f,S\n", "no rows"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_fault_is_named(content, message, tmp_path):
    with pytest.raises(fp.ModelError, match=message):
        read(tmp_path, content)


def test_log_log_refuses_zero(tmp_path):
    with pytest.raises(fp.ModelError, match=r"line 2: log-log.*density of zero"):
        read(tmp_path, "1,1\n2,0\n", interpolation="log-log")


def test_size_limit_and_missing_files(tmp_path):
    with pytest.raises(fp.ModelError, match="limit of 16 MB"):
        read(tmp_path, bytes((spectrum_table.MOST_MEGABYTES << 20) + 1))
    for path in (tmp_path / "none.csv", tmp_path, "1/(1 + frequency**2)\0"):
        with pytest.raises(fp.ModelError, match=r"[Cc]annot (be )?read"):
            fp.ColoredNoise(psd=path, convention="one-sided Hz")


@pytest.mark.parametrize("rows", [CLEAN, CLEAN[:2]], ids=len)
def test_tables_in_memory(rows):
    array = np.array(rows)
    for table in (rows, list(rows), array, (array[:, 0], array[:, 1]), dict(rows), array[::-1]):
        assert fp.ColoredNoise(psd=table, convention="one-sided Hz").psd == rows


@pytest.mark.filterwarnings("ignore:.*looks like a row")
def test_damaged_files_parse_or_raise_our_error(tmp_path):
    chance = random.Random(6)
    sources = [x if isinstance(x, bytes) else x.encode() for x in SAME.values()]
    pieces = [bytes([x]) for x in b"\0\n\r\t\"',;.#-+eE019 \xff\xfe\xc3"] + ["٣²".encode(), b"nan"]
    parsed = 0
    for _ in range(2000):
        content = chance.choice(sources)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content) + 1)
            content = content[:at] + chance.choice(pieces) + content[at + chance.randint(0, 3) :]
        try:
            table = np.array(read(tmp_path, content))
        except fp.ModelError:
            continue
        parsed += 1
        assert np.isfinite(table).all() and table.min() >= 0 and np.diff(table[:, 0]).min() > 0
    assert 100 < parsed < 1900


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("one-sided", "'one-sided rad/s' or 'one-sided Hz'"),
        ("Hz", "'two-sided Hz' or 'one-sided Hz'"),
        ("one sided hz", "'one-sided Hz'"),
    ],
)
def test_half_a_convention_is_not_completed_by_a_guess(typed, meant):
    with pytest.raises(fp.ModelError, match=rf"Did you mean {meant}\?"):
        fp.ColoredNoise(psd=CLEAN, convention=typed)
