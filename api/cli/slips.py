"""What a model file's own error means, for the slips that newcomers to SymPy make."""

import re

from fpgen.runtime.support import FpgenError

_NUMERIC = r"\b(np|numpy|math)\.(\w+)\("
_COMPARISONS = "Write (a < x) & (x < b), with the brackets, or give a list: [a < x, x < b]."


def explained(error: BaseException, statement: str) -> str:
    """`statement` is the source text at which the file failed."""
    if isinstance(error, FpgenError):
        return str(error)
    if isinstance(error, SystemExit):
        return 'the file exits. Put that code under `if __name__ == "__main__":`.'
    message = str(error)
    if isinstance(error, TypeError):
        if "truth value of Relational" in message:
            return f"`and`, `or` and a < x < b do not work on formulas. {_COMPARISONS}"
        if "^" in statement:
            return "^ is not a power in Python. Write x**3."
        if re.search(r"[&|]", statement) and re.search(r"[<>]", statement):
            return f"& and | bind more tightly than < and >. {_COMPARISONS}"
        call = re.search(_NUMERIC, statement)
        if call and re.search("ufunc|convert expression to float", message):
            name = re.sub("^arc", "a", call[2])
            return f"{call[1]}.{call[2]} takes numbers, not formulas. Use SymPy's: sp.{name}."
    return f"{type(error).__name__}: {message}"
