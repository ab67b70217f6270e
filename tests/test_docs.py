"""Every code block of the manual runs.

A page's blocks run in order, in one process and one empty folder, as for a user of the wheel.
A `python` block that starts with `# name.py` is also saved under that name. Each line of an `sh`
block is an fpgen command. Blocks that install or test the project are marked `console`, and
`.ci/run` runs those; output is marked `text`.
"""

import re
import shlex

import pytest
from models import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def as_program(page):
    steps = []
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        assert language in ("python", "sh", "console", "text", "math"), code
        if language == "python":
            if named := re.match(r"# (\w+\.py)\n", code):
                steps.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, encoding='utf-8')")
            steps.append(f"exec({code!r}, names)")
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words:
                steps.append(f"fpgen.cli.main.main({words[words.index('fpgen') + 1 :]!r})")
    return steps


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), (link, anchor)
    if steps := as_program(text):
        header = ["import pathlib, fpgen.cli.main", "names = {'__name__': '__main__'}"]
        done = run_python("-c", "\n".join(header + steps), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
