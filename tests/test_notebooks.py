import nbformat
import pytest
from refresh_notebooks import FOLDER, NAMES, executed

LONG = ("2_papers.ipynb", "8_hedging.ipynb", "9_guarantees.ipynb", "10_smile.ipynb")


def assert_draws_with_no_warning(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("name", NAMES)
def test_each_notebook_is_stored_with_its_pictures_at_a_modest_size(name):
    assert_draws_with_no_warning(nbformat.read(FOLDER / name, as_version=4))
    assert (FOLDER / name).stat().st_size < 400_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in LONG)) for name in NAMES]
)
def test_each_notebook_runs_and_draws(name):
    assert_draws_with_no_warning(executed(name))
