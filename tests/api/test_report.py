"""The HTML report: offline, inert, and enough to repeat the run."""

import csv
import json
import re
import shlex
import time
from html.parser import HTMLParser

import numpy as np
import pytest
import sympy as sp
from models import built, example_path, forced, linear, run_python
from scipy import linalg, stats

import fpgen as fp
from fpgen.cli.main import main
from fpgen.report import findings
from fpgen.report.decimals import in_decimals, name_in_decimals
from fpgen.report.dynamics import natural_modes, responses
from fpgen.report.mathml import typeset
from fpgen.runtime.support import background, progress

QUICK = ["--times", "10,20", "--paths", "4000"]


class Page(HTMLParser):
    """The tags, the attributes, and the text by the id of its element."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.by_id, self.text, self._id = set(), [], {}, "", None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self._id = dict(attributes).get("id")

    def handle_data(self, data):
        self.text += data
        self.by_id[self._id] = self.by_id.get(self._id, "") + data

    def handle_endtag(self, tag):
        self._id = None


def read(path):
    html = path.read_text(encoding="utf-8")
    page = Page(html)
    assert not re.search(r"https?:|@import|url\((?!#)", html)
    assert not page.tags & {"script", "link", "img", "iframe", "a"}
    assert all(x.startswith("#") for name, x in page.attributes if name.endswith(("href", "src")))
    return page


def test_the_report_alone_repeats_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = example_path("coupled_oscillators").read_text()
    (tmp_path / "my_values.py").write_text("BARRIER = 0.31\n")
    source = "from my_values import BARRIER\n" + source.replace("Hc: 0.3", "Hc: BARRIER")
    (tmp_path / "my model.py").write_text(source)
    main(["report", str(tmp_path / "my model.py"), "--set", "D1=0.02", "--start", "q1=0.1", *QUICK])
    page = read(tmp_path / "my model-report.html")
    assert {"math", "mfrac", "svg"} <= page.tags
    assert source in page.text
    assert "BARRIER = 0.31" in page.text
    assert str(tmp_path) not in page.text
    data = json.loads(page.by_id["data"])
    assert data["verdict"] in page.text

    main([*shlex.split(page.by_id["command"])[1:], "--out", "again.html"])
    assert json.loads(read(tmp_path / "again.html").by_id["data"]) == data
    names = {}
    monkeypatch.syspath_prepend(tmp_path)
    exec(source + page.by_id["python"].replace("m.check(", "check = m.check("), names)
    assert names["check"].to_dict() == data


def test_a_built_module_is_reported_without_sympy(tmp_path):
    main(["build", str(example_path("coupled_oscillators")), "--out", str(tmp_path)])
    arguments = ["report", "coupled_oscillators", *QUICK]
    code = (
        f"import sys; sys.modules['sympy'] = None; import fpgen.cli.main as m; m.main({arguments})"
    )
    done = run_python("-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Averaged equations" in read(tmp_path / "coupled_oscillators-report.html").text


def test_names_stay_text(tmp_path):
    names = ["</pre><script>x()</script>", "=1+1", r"$\bad{ &amp; <b>"]
    c, D, q = map(sp.Symbol, names)
    p = sp.Symbol("p")
    model = linear(
        coordinates=[q],
        hamiltonian=(p**2 + q**2) / 2,
        damping=[c],
        noise=fp.WhiteNoise(intensity=[2 * D]),
        safe=q < 2,
        parameters={c: 0.1, D: 0.1},
    )
    m = fp.build(model)
    m.report(tmp_path / "report.html", 30, paths=4000, seed=1, title="<i>Mine</i>")
    page = read(tmp_path / "report.html")
    assert not page.tags & {"i", "b"}
    assert all(name in page.text for name in [*names, "<i>Mine</i>"])
    m.sweep({D: [0.1]}).save(tmp_path / "table.csv")
    assert next(csv.reader((tmp_path / "table.csv").read_text().splitlines()))[0] == "'=1+1"


@pytest.mark.parametrize(
    "latex", [r"\href{x.html}{y}", r"\text{<b>x</b>}", r"\style{color:red}{x}", r"\unicode{3C}b>"]
)
def test_formulas_can_only_lay_out(latex):
    page = Page(typeset(latex))
    assert all(tag.startswith("m") or tag in ("wbr", "code") for tag in page.tags)
    assert not {name for name, _ in page.attributes} & {"href", "style"}


def test_a_report_with_no_averaged_answer(tmp_path):
    forced().report(tmp_path / "report.html", [50, 100], paths=5000, seed=1)
    assert "Verdict: simulated only" in read(tmp_path / "report.html").text


FRAME = """
import numpy as np
import sympy as sp
import fpgen as fp

zeta = sp.Symbol("zeta")
model = fp.Model.from_matrices(
    np.diag([3e4, 1.5e4]), None, np.loadtxt("K.txt"), modal_damping=zeta, base_excitation=1,
    noise=fp.ColoredNoise(psd="ground.csv", convention="one-sided Hz"),
    responses=[[1, 0], [-1, 1]], limits=[0.2, 0.042], parameters={zeta: 0.05},
)
"""


def table_rows(path):
    rows = re.findall(r"<tr>(.*?)</tr>", path.read_text(encoding="utf-8"))
    return [re.findall(r"<td.*?>(.*?)</td>", row) for row in rows]


def test_a_structure_is_reported_as_an_engineer_asks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"K.txt": "3e6 -1e6\n-1e6 1e6\n", "ground.csv": "0.2,0.02\n1,0.04\n4,0.01\n"}
    for name, text in (files | {"frame.py": FRAME}).items():
        (tmp_path / name).write_text(text)
    main(["report", "frame.py", "--times", "2,3,4", "--paths", "500", "--seed", "1"])
    page, rows = read(path := tmp_path / "frame-report.html"), table_rows(path)
    check = json.loads(page.by_id["data"])
    run = check["simulated"]
    assert check["settings"]["barrier"] == "peaks"
    assert check["estimators"][-1] != "plain"
    assert sum(run["by_barrier"][-1]) == pytest.approx(run["failure"][-1])

    head = page.text[page.text.index("Failure probability by t = 4") :].partition("Model")[0]
    probability, low, high = map(float, re.findall(r"\d\.\d+(?:e-\d+)?", head)[:3])
    assert [low, probability, high] == pytest.approx(
        np.insert(run["failure_interval"][-1], 1, run["failure"][-1]), rel=0.01
    )
    assert f"{stats.norm.isf(run['failure'][-1]):.2f}" in head
    assert "Governing limit|q1 - q2| = 0.042" in head

    squares = linalg.eigvalsh(np.loadtxt("K.txt"), np.diag([3e4, 1.5e4]))
    modes = [row for row in rows if row and row[-1] == "5.00 %"]
    assert [float(row[2]) for row in modes] == pytest.approx(np.sqrt(squares), rel=1e-3)
    names = {}
    exec(FRAME, names)
    sizes = [float(row[1]) for row in rows if row and row[0] in ("q1", "q2")]
    assert sizes == pytest.approx(fp.build(names["model"]).response().std, rel=1e-2)
    assert all(text in page.text for text in files.values())
    assert not re.search(r"<mn>[^<]{9}", path.read_text(encoding="utf-8"))


def test_a_typed_hysteretic_model_is_shown_as_typed(tmp_path):
    x, z, w = (sp.Function(name)(fp.t) for name in "xzw")
    v = x.diff(fp.t)
    model = fp.Model.from_equations(
        [
            sp.Eq(2 * x.diff(fp.t, 2) + 0.4 * v + 2 * x + 6 * z, fp.envelopes.gamma(peak=2) * w),
            sp.Eq(z.diff(fp.t), v - abs(v) * z),
        ],
        noise=fp.WhiteNoise(intensity=4),
        safe=abs(x) < 1.5,
    )
    assert re.search(r"2\*x'' \+ 0.4\*x' \+ 2\*x \+ 6\*z = .*\n  z' = ", str(model))
    m = fp.build(model)
    assert natural_modes(m._system) == [pytest.approx((2, 0.05))]  # with the stiffness of z
    check = m.report(tmp_path / "report.html", 8, paths=4000, seed=1)
    assert check.to_dict() == m.check(8, paths=4000, seed=1, barrier="peaks").to_dict()
    text = read(tmp_path / "report.html").text
    assert all(words in text for words in ("Equations of motion", "Largest RMS", "|x| = 1.5"))


@pytest.mark.parametrize("forks", [True, False])
def test_a_slow_averaged_solve_is_left_out(forks, tmp_path, monkeypatch):
    def endless(*_, **__):
        while True:
            progress.report("Refining the grid")
            time.sleep(0.01)

    monkeypatch.setattr(findings, "PATIENCE", 0.05)
    monkeypatch.setattr(fp.CompiledModel, "reliability", endless)
    if not forks:
        monkeypatch.setattr(background, "may_fork", lambda: False)
    check = findings.investigate(built("linear"), 100, None, paths=4000, seed=1).check
    assert check.averaged is None
    assert "was stopped" in check.verdict
    assert check.simulated.failure[0] == pytest.approx(0.206, abs=0.03)


@pytest.mark.parametrize(
    ("latex", "shown"),
    [
        (rf"\frac{{{'3' * 16} p^{{2}}}}{{1{'0' * 20}}}", r"3.33333 \times 10^{-5} p^{2}"),
        (r"\frac{3 x}{8} + \frac{981}{100 m}", r"\frac{3 x}{8} + \frac{9.81}{m}"),
        (r"\frac{100 x + 3}{200}", r"0.005 \left(100 x + 3\right)"),
        (r"\frac{10 x}{200 + y}", r"\frac{10 x}{200 + y}"),
        (r"24000000 q_{1234567} + 5200.0 x", r"2.4 \times 10^{7} q_{1234567} + 5200 x"),
        (r"1.23456789 \cdot 10^{-7} x", r"1.23457 \times 10^{-7} x"),
    ],
)
def test_formulas_have_decimals(latex, shown):
    assert in_decimals(latex) == shown


def test_limits_have_decimals():
    assert name_in_decimals("|3*x/200 - y**3/5 + 7/2| = 1") == "|0.015*x - y**3/5 + 3.5| = 1"


def test_names_of_several_letters_are_words():
    shown = typeset(sp.latex(sp.Symbol("yield_drift") * sp.sin(sp.Symbol("phi_max"))))
    assert re.findall("<mtext>(.*?)</mtext>", shown) == ["yield_drift", "max"]


def test_a_motion_that_runs_away_is_averaged_until_failure(monkeypatch):
    def overflow(*_, **__):
        raise fp.SolveError("Paths turned to NaN or overflowed.")

    monkeypatch.setattr(fp.CompiledModel, "response", overflow)
    m = built("linear").with_parameters(Hc=50)
    found = responses(m, m.simulate(500, "steady", paths=1, seed=1), "steady", {})
    assert abs(found.std[0] - 1) < 3 * found.error[0] < 0.05  # the variance is D / c
    assert found.crossing_rate[0] == pytest.approx(1 / (2 * np.pi), rel=0.03)


def test_a_long_formula_can_break_anywhere():
    terms = sp.Add(*sp.symbols("a:z"))
    for formula in (
        terms / (1 + terms),
        sp.sqrt(terms),
        sp.exp(terms),
        sp.Matrix([[terms, 1]]),
        sp.Matrix([sp.symbols("a:z")]),
    ):
        pieces = [Page(piece).text for piece in typeset(sp.latex(formula)).split("<wbr>")]
        assert max(map(len, pieces)) < 45
        assert set("abcxyz") < set("".join(pieces))
        assert len(pieces) > 1


def test_a_report_from_a_random_start(tmp_path):
    start = stats.uniform(0, 2)
    check = built("linear").report(tmp_path / "report.html", [50, 100], start, error=0.003, seed=1)
    assert abs(check.gap).max() < 0.015
    assert "start=scipy.stats.uniform(0, 2)," in read(tmp_path / "report.html").text


@pytest.mark.parametrize("name", ["model.py", "missing/report.html"])
def test_a_bad_destination_is_refused(tmp_path, name):
    with pytest.raises(fp.FpgenError, match="Cannot write"):
        built("linear").report(tmp_path / name)
    assert not list(tmp_path.iterdir())
