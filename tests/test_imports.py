"""The folders form layers. Lazy imports, and those for type checking, count as any other."""

import ast
import graphlib
from collections import Counter
from importlib.util import resolve_name

import pytest
from models import ROOT, run_python

# A folder imports only from itself and from those before it.
LAYERS = [
    *(
        f"runtime/{name}"
        for name in (
            *("support", "numerics", "results", "module", "mechanics", "loads", "averaging"),
            *("process", "pde/geometry", "pde/collocation", "pde/adaptivity", "pde/galerkin"),
            *("pde", "solvers", "linear"),
            *("simulation", "rare/sampling", "rare/guided", "rare/splitting", "rare/linear"),
            *("rare", "responses"),
        )
    ),
    *("runtime", "symbolic", "codegen", "api"),
]
FORBIDDEN = {
    "runtime": ("sympy", "Cython", "jinja2"),
    "runtime/numerics": ("fpgen.runtime.results",),
    "runtime/module": ("fpgen.runtime.results",),
    "runtime/simulation": ("fpgen.runtime.pde", "fpgen.runtime.solvers"),
    "runtime/rare": ("fpgen.runtime.pde", "fpgen.runtime.solvers"),
    "symbolic": ("Cython", "jinja2", "fpgen.runtime.module"),
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["fpgen", *(part for part in parts if part not in ("api", "__init__"))])


FILES = {
    module_name(path): path
    for folder in ("runtime", "symbolic", "codegen", "api")
    for path in (ROOT / folder).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imports(name):
    """Each module that is imported, and whether that is done by a relative name."""
    package = name if FILES[name].name == "__init__.py" else name.rpartition(".")[0]
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                inner = f"{base}.{alias.name}"
                yield inner if inner in FILES or alias.name == "native" else base, node.level > 0


def layer(name):
    holders = [x for x in LAYERS if FILES[name].is_relative_to(ROOT / x)]
    return LAYERS.index(max(holders, key=len))


def top_folder(name):
    return FILES[name].relative_to(ROOT).parts[0]


def test_a_folder_imports_only_from_lower_layers():
    pairs = [(name, used) for name in FILES for used, _ in imports(name) if used in FILES]
    assert len(pairs) > len(FILES)
    assert not [(name, used) for name, used in pairs if layer(used) > layer(name)]


def test_every_folder_of_the_runtime_is_a_layer():
    folders = {path.parent.relative_to(ROOT).as_posix() for path in FILES.values()}
    assert {x for x in folders if x.startswith("runtime")} <= set(LAYERS)
    assert len([x for x in (ROOT / "runtime").iterdir() if x.is_file()]) <= 5


def test_there_is_no_cycle():
    graph = {name: {used for used, _ in imports(name) if used in FILES} for name in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_forbidden_imports(folder):
    names = [name for name, path in FILES.items() if path.is_relative_to(ROOT / folder)]
    used = {(name, x) for name in names for x, _ in imports(name)}
    assert not [pair for pair in used if pair[1].startswith(FORBIDDEN[folder])]


def test_imports_within_a_top_folder_are_relative():
    for name in FILES:
        for used, relative in imports(name):
            if used in FILES:
                assert relative == (top_folder(used) == top_folder(name)), (name, used)


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in tree.body]
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


def test_importing_fpgen_is_light():
    heavy = "{'sympy', 'scipy', 'Cython', 'matplotlib'}"
    done = run_python("-c", f"import sys, fpgen; print({heavy} & set(sys.modules))")
    assert done.stdout.strip() == "set()"


def test_every_public_name_resolves():
    import fpgen

    assert all(getattr(fpgen, name) is not None for name in fpgen.__all__)
