"""The layers import only what they may."""

import ast

import pytest
from models import ROOT, run_python

FORBIDDEN = {
    "runtime": ("sympy", "Cython", "jinja2", "fpgen.symbolic", "fpgen.codegen"),
    "symbolic": ("Cython", "jinja2", "fpgen.codegen"),
}


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_layer_imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                names = [x.name for x in node.names] if isinstance(node, ast.Import) else []
            assert not [name for name in names if name.startswith(FORBIDDEN[layer])], path


def test_importing_fpgen_is_light():
    heavy = "{'sympy', 'scipy', 'Cython', 'matplotlib'}"
    done = run_python("-c", f"import sys, fpgen; print({heavy} & set(sys.modules))")
    assert done.stdout.strip() == "set()"


def test_every_public_name_resolves():
    import fpgen

    assert all(getattr(fpgen, name) is not None for name in fpgen.__all__)
