"""Run the notebooks, and store them with their outputs. With no names given, all of them."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))
_SMALL_PICTURES = "--InlineBackend.print_figure_kwargs={'dpi': 72, 'bbox_inches': 'tight'}"


def executed(name: str) -> nbformat.NotebookNode:
    notebook = nbformat.read(FOLDER / name, as_version=4)
    resources = {"metadata": {"path": FOLDER}}
    client = NotebookClient(notebook, resources=resources, record_timing=False, extra_arguments=[_SMALL_PICTURES])
    client.execute(env={key: value for key, value in os.environ.items() if key != "MPLBACKEND"})
    del notebook.metadata["language_info"]  # it would change with every version of Python
    return notebook


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    for name in parser.parse_args().names or NAMES:
        nbformat.write(executed(Path(name).name), FOLDER / Path(name).name)
        print(f"Stored {name}")
