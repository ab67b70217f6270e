"""Runs the notebooks. An error, a warning or a path of this machine in their output is a fault.

    python notebooks/run.py [--update] [NOTEBOOK ...]

`--update` stores the new outputs.
"""

import argparse
import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from traitlets.config import Config

FOLDER = Path(__file__).resolve().parent
LARGEST = 260_000  # bytes, with the outputs


def faults(notebook):
    """What must not be stored: much data, a warning, or a path of this machine."""
    text = nbformat.writes(notebook)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if len(text.encode()) > LARGEST:
        yield f"it takes {len(text.encode())} bytes"
    yield from (x.text for x in outputs if x.get("name") == "stderr")
    for folder in (FOLDER.parent, Path.home(), sys.prefix, tempfile.gettempdir()):
        if f"{folder}{os.sep}" in text:
            yield f"it names {folder}"


def shrink_pictures(notebook):
    """A palette makes a plot a third of the size."""
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if "image/png" in output.get("data", ()):
            picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
            stream = io.BytesIO()
            picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                stream, "png", optimize=True
            )
            output.data["image/png"] = base64.b64encode(stream.getvalue()).decode()


def run(path, update):
    """Runs one notebook in a scratch folder, and returns its faults."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        local = {"transport": "ipc", "ip": f"{scratch}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": local})
        client = NotebookClient(notebook, config=config, record_timing=False, coalesce_streams=True)
        client.execute(cwd=scratch)
    shrink_pictures(notebook)
    found = list(faults(notebook))
    if update:
        nbformat.write(notebook, path)
    return found


def main():
    parser = argparse.ArgumentParser(description="Runs the notebooks.")
    parser.add_argument("--update", action="store_true", help="store the new outputs")
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # the kernel then draws inline
    failed = False
    for path in arguments.notebooks:
        found = run(path, arguments.update)
        print(f"{path.name}: {'; '.join(found) or 'ok'}", flush=True)
        failed |= bool(found)
    sys.exit(failed)


if __name__ == "__main__":
    main()
