"""Run the notebooks, and store them with their outputs. With no names given, all of them."""

import argparse
import base64
import io
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))
_SMALL_PICTURES = "--InlineBackend.print_figure_kwargs={'dpi': 72, 'bbox_inches': 'tight'}"


def shrink(notebook: nbformat.NotebookNode) -> None:
    """With a palette, a plot takes a third of the room."""
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if picture := output.get("data", {}).get("image/png"):
            smaller, image = io.BytesIO(), Image.open(io.BytesIO(base64.b64decode(picture)))
            image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "png", optimize=True)
            output.data["image/png"] = base64.b64encode(smaller.getvalue()).decode()


def executed(name: str) -> nbformat.NotebookNode:
    notebook = nbformat.read(FOLDER / name, as_version=4)
    resources = {"metadata": {"path": FOLDER}}
    client = NotebookClient(notebook, resources=resources, record_timing=False, extra_arguments=[_SMALL_PICTURES])
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    client.execute(env=environment | {"JAXRESET_PROGRESS": "off"})
    del notebook.metadata["language_info"]  # it would change with every version of Python
    shrink(notebook)
    return notebook


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    for name in parser.parse_args().names or NAMES:
        nbformat.write(executed(Path(name).name), FOLDER / Path(name).name)
        print(f"Stored {name}")
