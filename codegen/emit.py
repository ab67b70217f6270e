"""From the plan of a module to its source files."""

from dataclasses import replace
from functools import cache
from hashlib import sha256
from pathlib import Path

import jinja2

import fpgen.runtime.module
from fpgen.runtime.module.layout import StateLayout
from fpgen.runtime.module.manifest import Source
from fpgen.runtime.support.version import VERSION

from .plan import Plan
from .statements import Hoister, to_body

_HERE = Path(__file__).parent
_COMMENT_LENGTH = 400


def emit(plan: Plan) -> Source:
    """The Cython source, the headers that it needs and the manifest."""
    hoist = Hoister(plan.values)
    fields = [to_body(function, hoist, plan.products, in_lanes=False) for function in plan.fields]
    lane_functions = [
        to_body(function, hoist, plan.products, in_lanes=True) for function in plan.lane_functions
    ]
    code = (
        _templates()
        .get_template("module.pyx.j2")
        .render(
            heading=plan.manifest.equations.split("\n"),
            value_names=[symbol.name for symbol in plan.values],
            constants=hoist.statements(),
            fields=fields,
            lane_functions=lane_functions,
            simulators=plan.simulators,
            tables=plan.tables,
            has_products=bool(plan.products),
            has_signals=any(noise.signals for noise in plan.manifest.noises),
            filter_orders=[noise.order for noise in plan.manifest.noises],
        )
    )
    runtime = Path(fpgen.runtime.module.__file__).parent
    headers = [*sorted((_HERE / "include").glob("fpgen_*")), *sorted(runtime.glob("fpgen_abi.*"))]
    files = {header.name: header.read_text(encoding="utf-8") for header in headers}
    # A process cannot load two extensions of one name, so the name follows the code.
    name = "kernels_" + sha256("".join([code, *files.values()]).encode()).hexdigest()[:16]
    manifest = replace(
        plan.manifest,
        generator=VERSION,
        name=name,
        tables=plan.tables,
        fields={body.name: [body.width, body.size] for body in fields},
        simulators={x.name: StateLayout(x.settings["size"]).width for x in plan.simulators},
    )
    return Source({f"{name}.pyx": code, **files}, manifest)


def _comment(words: str) -> str:
    """User text as one line of ASCII, so that it can never leave a comment."""
    escaped = words.encode("unicode_escape").decode("ascii")
    return escaped if len(escaped) <= _COMMENT_LENGTH else escaped[:_COMMENT_LENGTH] + " ..."


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = _comment
    return environment
