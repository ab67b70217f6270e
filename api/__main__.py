"""`python -m fpgen`."""

import sys
from pathlib import Path

# `-m` puts the working folder first, where a model file named like a library would shadow it.
if sys.path and Path(sys.path[0]).absolute() == Path.cwd():
    sys.path.append(sys.path.pop(0))

from .cli.main import main

if __name__ == "__main__":
    main()
