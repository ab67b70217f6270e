"""The HTML report: offline, inert, and enough to repeat the run."""

import csv
import json
import re
import shlex
from html.parser import HTMLParser

import pytest
import sympy as sp
from models import built, example_path, forced, linear, run_python
from scipy import stats

import fpgen as fp
from fpgen.cli.main import main
from fpgen.report.mathml import typeset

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
