"""The derivation as MathML, from the LaTeX that every built module carries."""

import html
import re
from contextlib import suppress
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

from .decimals import in_decimals
from .line_breaks import pieces

# Symbol names reach the converter as LaTeX, so only what can do no more than lay out is kept.
_TAGS = {
    *("mi", "mn", "mo", "mtext", "mspace", "mrow", "mstyle", "mfrac", "msqrt", "mroot"),
    *("msub", "msup", "msubsup", "mover", "munder", "munderover", "mtable", "mtr", "mtd"),
}
_ATTRIBUTES = {"accent", "columnalign", "fence", "form", "linethickness", "mathvariant", "stretchy"}
_ESCAPED = re.compile(r"\\(?:([&%$#_{}])|text(backslash|asciitilde|asciicircum)(?:\{\})?)")
_VERBATIM = r"\\(?:begin\{array\}|begin|end|text|operatorname|mathrm)\{[^{}]*\}"
_PRIMES = re.compile(r"\^\{(?:\\prime)+\}")
_WORD = re.compile(rf"{_VERBATIM}|\\[A-Za-z]+|([A-Za-z]{{2,}})(?:_\{{([A-Za-z ]{{2,}})\}})?")
_BETWEEN_FACTORS = re.compile(
    rf"({_VERBATIM}|\\(?:times|cdot|wedge|leq|geq) )"
    r"|(?<=[\w}]) (?=[A-Za-z{]|\\(?!times|cdot|right))"
)
_SPELLED = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^"}
_LONG = 1500  # characters of LaTeX, beyond which a formula is folded
_LONGEST = 20_000  # and beyond which it is not worth typesetting
_SINGLE_ENTRY = re.compile(r"\\left\[\\begin\{matrix\}((?:(?!\\\\)[^&])*)\\end\{matrix\}\\right\]")
_FOLDED = Markup("<details><summary>A long formula</summary>{}</details>")


@dataclass
class Step:
    """One titled step of the derivation."""

    title: str
    rows: list[Markup] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def steps(latex: str) -> list[Step]:
    """Takes apart the `aligned` environment that `Derivation.latex` writes."""
    body = latex.removeprefix("\\begin{aligned}\n").removesuffix("\n\\end{aligned}")
    found: list[Step] = []
    for line in body.split(" \\\\\n"):
        words = re.fullmatch(r"&\\text(bf)?\{(.*)\}", line, re.DOTALL)
        if words and words[1]:
            found.append(Step(_plain(words[2])))
        elif words:
            found[-1].remarks.append(_plain(words[2]))
        else:
            label, _, value = line.partition(" &= ")
            single = _SINGLE_ENTRY.fullmatch(value)
            value = single[1] if single else value
            named = re.fullmatch(r"\\text\{(.*)\}", label, re.DOTALL)
            if not named:
                found[-1].rows.append(typeset(f"{label} =") + Markup(" ") + _value(value))
                continue
            name = _plain(named[1])
            lead = "safe while " if name == "safe" else f"{name} = "
            found[-1].rows.append(escape(lead) + _value(value))
    return found


def _value(latex: str) -> Markup:
    if table := re.match(r"\\operatorname\{table\}\{\\left\((\d+),", latex):
        return escape(f"a table of {table[1]} rows, which is given at the end")
    if words := re.fullmatch(r"\\text\{((?:\\.|[^{}])*)\}", latex):
        return escape(_plain(words[1]))
    return typeset(latex)


def _plain(escaped: str) -> str:
    return _ESCAPED.sub(lambda match: match[1] or _SPELLED[match[2]], escaped)


def typeset(latex: str) -> Markup:
    """One formula, in pieces between which a browser may break the line."""
    latex = in_decimals(latex)
    shown = Markup("<code>{}</code>").format(latex)
    if len(latex) <= _LONGEST:
        with suppress(Exception):  # an odd symbol name; the converter's errors share no base
            (row,) = convert_to_element(_spaced(latex))
            parts = ("".join(map(_serialised, piece)) for piece in pieces(row))
            shown = Markup("<wbr>".join(f'<math displaystyle="true">{x}</math>' for x in parts))
    return _FOLDED.format(shown) if len(latex) > _LONG else shown


def _spaced(latex: str) -> str:
    """With each name of several letters as one upright word, and a gap between factors."""

    def word(match: re.Match[str]) -> str:
        name = r"\_".join([match[1] or "", *(match[2] or "").split()])
        return rf"\text{{{name}}}" if name else match[0]

    # A prime is drawn raised already, and as a superscript it would be too small to see.
    latex = _PRIMES.sub(
        lambda match: r"\text{" + "\N{PRIME}" * match[0].count("prime") + "}", latex
    )
    return _BETWEEN_FACTORS.sub(lambda match: match[1] or r" \, ", _WORD.sub(word, latex))


def _serialised(element: Element) -> str:
    tag = element.tag if element.tag in _TAGS else "mrow"
    attributes = {key: value for key, value in element.attrib.items() if key in _ATTRIBUTES}
    if tag == "mspace":
        attributes["width"] = "0.17em"
    if tag == "mo":
        attributes.setdefault("stretchy", "false")
    if tag == "mi" and re.fullmatch(r"&#x003(9[1-9A-F]|A[0-9]);", element.text or ""):
        attributes["mathvariant"] = "normal"  # Greek capitals stand upright
    listed = "".join(f' {key}="{html.escape(value)}"' for key, value in attributes.items())
    if tag == "mtext":
        element.text = _plain(element.text or "")
    text = re.sub(r"&#x[0-9A-Fa-f]+;", lambda code: html.unescape(code[0]), element.text or "")
    return f"<{tag}{listed}>{html.escape(text)}{''.join(map(_serialised, element))}</{tag}>"
