"""Small files of every kind, which all hold the same few numbers."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
from scipy import sparse
from scipy.io import savemat

K = np.array([[4.4e7, -2e7, 0], [-2e7, 3.5e7, -1.5e7], [0, -1.5e7, 1.5e7]])
TABLE = ((0.1, 0.002), (0.5, 0.41), (2.5, 1.275))
HISTORY = [0.012, -0.5, 0.25, 0.004, -0.125, 0.75]

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
LOWER = "1 1 4.4e7\n2 1 -2.0e7\n2 2 3.5e7\n3 2 -1.5e7\n3 3 1.5e7\n"
MARKET = f"{BANNER}% a frame\n3 3 5\n{LOWER}"
BOTH = f"3 3 7\n{LOWER}1 2 -2.0e7\n2 3 -1.5e7\n"


def saved(write, *arguments, **named):
    stream = io.BytesIO()
    write(stream, *arguments, **named)
    content = stream.getvalue()
    # Without the date in a MAT-file's header, so that a seed always damages the same bytes.
    return b"MATLAB 5".ljust(116) + content[116:] if content.startswith(b"MATLAB") else content


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    archive = zipfile.ZipFile(io.BytesIO(saved(book.save)))
    return zipped({x: archive.read(x) for x in archive.namelist() if x != "docProps/core.xml"})


MATRICES = {
    "clean.mtx": MARKET,
    "fortran.mtx": MARKET.replace("e7", "D+07"),
    "comma.mtx": MARKET.replace(".", ","),
    "trailing space.mtx": MARKET[:-1] + " ",
    "plus.mtx": MARKET.replace(" 4.4e7", " +4.4E+07").replace("\n", "\r\n"),
    "bom.mtx": MARKET.encode("utf-8-sig"),
    "utf-16.mtx": MARKET.encode("utf-16"),
    "packed.mtx.gz": gzip.compress(MARKET.encode(), mtime=0),
    "upper.mtx": MARKET.replace("2 1 -", "1 2 -").replace("3 2 -", "2 3 -"),
    "both.mtx": BANNER + BOTH,
    "general.mtx": BANNER.replace("symmetric", "general") + BOTH,
    "array.mtx": BANNER.replace("coordinate", "array") + "3 3\n44e6\n-2e7\n0\n35e6\n-15e6\n15e6",
    "nodes.mtx": "7,2, 7,2, 4.4e7\n7,6, 7,2, -2e7\n7,6,7,6,3.5e7\n12,2, 7,6, -1.5e7\n"
    "12,2, 12,2, 1.5e7\n",
    "coordinate.mtx": LOWER,
    "substructure.mtx": "** Z1\n*USER ELEMENT, NODES= 1, LINEAR\n 1, 2, 3\n*MATRIX,TYPE=MASS\n"
    " 1.,\n 0., 1.\n 0., 0., 1.\n*MATRIX,TYPE=STIFFNESS\n 0.44E+08 ,\n -.2E+08, 0.35E+08\n"
    " 0., -.15E+08,\n 0.15E+08\n",
    "frame.rsa": "A frame\n 4 1 1 2 0\nRSA 3 3 5 0\n(4I1) (5I1) (1P,3D9.2)\n1356\n12233\n"
    " 4.40D+07-2.00D+07 3.50D+07\n-1.50D+07 1.50D+07\n",
    "plain.csv": "4.4e7,-2e7,0\n-2e7,3.5e7,-1.5e7\n0,-1.5e7,1.5e7\n",
    "pandas.csv": ",0,1,2\n0,4.4e7,-2e7,0\n1,-2e7,3.5e7,-1.5e7\n2,0,-1.5e7,1.5e7\n",
    "labels.csv": ";a;b;c\nux;4,4e7;-2e7;0\nuy;-2e7;3,5e7;-1,5e7\nrz;0;-1,5e7;1,5e7\n",
    "k.xlsx": workbook(K=K.tolist()),
    "k.npy": saved(np.save, K),
    "both.npz": saved(np.savez, M=np.eye(3), K=K),
    "sparse.npz": saved(sparse.save_npz, sparse.csr_array(K)),
    "both.mat": saved(savemat, {"M": np.eye(3), "K": sparse.csc_array(K), "title": "frame"}),
    "packed.mat": saved(savemat, {"Kg": K}, do_compression=True),
    "level4.mat": saved(savemat, {"K": K}, format="4"),
}

SPECTRA = {
    "pandas.csv": ",f,Pxx\n0,0.1,0.002\n1,0.5,0.41\n2,2.5,1.275\n",
    "savetxt.txt": "# f S\n0.1 0.002\n0.5 0.41\n2.5 1.275\n",
    "remarks.csv": 'f,PSD,note\n0.1,0.002,"first\nof all"\n0.5,0.41,\n2.5,1.275,run 2\n',
    "padded.txt": "0.1\t\t0.002\n0.5\t0.41\n2.5\t1.275\n",
    "psd.xlsx": workbook(notes=[["by hand"]], psd=[["Rig 2"], [], ["f (Hz)", "PSD"], *TABLE]),
    "psd.npy": saved(np.save, np.array(TABLE)),
    "rows.npy": saved(np.save, np.array(TABLE).T),
    "psd.mat": saved(savemat, dict(zip(("Pxx", "f"), np.array(TABLE).T[::-1], strict=True))),
}

SWEEPS = {
    "pandas.csv": ",c,D\n0,0.05,0.1\n1,0.15,2\n",
    "savetxt.csv": "# c,D\n0.05,0.1\n0.15,2\n",
    "blanks.txt": "# c D\n5.0e-02 1.0e-01\n1.5e-01 2.0e+00\n",
    "titled.csv": "sep=;\nCases of 2024\nc;D;\n[-];m^2/s^3;\n0,05;0,1;\n0,15;2;\n",
    "remarks.csv": "case,c (1/s),D,remark\nlow,0.05,0.1,\nhigh,0.15,2,as built\n",
    "quoted.csv": '"# c","D"\n"0.05","0.1"\n"0.15","2"\n',
    "labels.csv": "label,c,D\nrun #1,0.05,0.1\nrun #2,0.15,2\n",
    "numbered.csv": "case,c,D\n1,0.05,0.1\n#2,0.1,1\n3,0.15,2\n",
    "cases.xlsx": workbook(cases=[["c", "D"], [0.05, 0.1], [0.15, 2]]),
    "cases.npz": saved(np.savez, c=[0.05, 0.15], D=[0.1, 2]),
}

_PEER = "PEER RECORD\nA STATION, 090\nACCELERATION TIME SERIES IN UNITS OF G\n"
_VALUES = " .120E-01-.500E+00  .250E+00  .400E-02\n-.125E+00  .750E+00\n"
_TIMED = [(round(0.02 * i, 2), x) for i, x in enumerate(HISTORY)]
RECORDS = {
    "old.AT2": f"{_PEER}6    0.0200    NPTS, DT\n{_VALUES}",
    "new.AT2": f"{_PEER}NPTS=  6, DT=   .0200 SEC\n{_VALUES}",
    "timed.csv": "Time (s),Acceleration (g)\n" + "".join(f"{t},{x}\n" for t, x in _TIMED),
    "units.csv": "a;time\ng;ms\n"
    + "".join(f"{x};{1000 * t:.0f}\n" for t, x in _TIMED).replace(".", ","),
    "timed.xlsx": workbook(run=[["t", "a [g]"], *_TIMED]),
}

BUOY = (
    "#YY  MM DD hh mm  .0500  .1000  .2000\n"
    "2018 01 01 00 40   0.00   1.10   0.15\n"
    "2018 01 01 01 40   0.25   2.00   0.08\n"
    "2018 01 01 02 40 999.00 999.00 999.00\n"
)


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def written(folder, name, content):
    (folder / name).write_bytes(as_bytes(content))
    return folder / name
