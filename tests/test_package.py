"""The layout and the imports."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxreset as jr

PACKAGE = Path(jr.__file__).parent
MODULES = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
LAYERS = [
    ("_numerics", "_types"),
    ("_model",),
    ("_methods",),
    ("_runtime",),
    ("_sensitivities",),
    ("_inputs",),
    ("_evaluation",),
    ("_pricing", "_greeks", "_policy", "_inverse", "_surface", "_projection"),
    ("_book",),
    ("_cli", "plot", "__init__", "__main__"),
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def height(module):
    return HEIGHTS[f"{module}.__init__".split(".")[1]]


def test_imports_run_only_downward():
    links = [
        (module, name) for module, path in MODULES.items() for name in imported(path) if name.startswith("jaxreset")
    ]
    assert len(links) > 100
    assert [link for link in links if height(link[1]) > height(link[0])] == []


def test_pricing_loads_no_table_plot_or_cluster_library():
    program = "import jaxreset, sys; jaxreset.price, jaxreset.greeks, jaxreset.implied; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"polars", "pyarrow", "pandas", "matplotlib", "xarray", "distributed"} & set(loaded)


@pytest.mark.parametrize("imports", ["import jax, jaxreset as jr", "import jaxreset as jr, jax; jr.Market"])
def test_a_first_use_inside_jit_does_not_make_it_compile_twice(imports):
    program = f"{imports}; f = jax.jit(lambda x: print('traced') or (jr.price and x)); f(1.0), f(2.0)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["traced"]


def test_every_public_name_loads():
    assert [name for name in jr.__all__ if getattr(jr, name).__name__ != name] == []


def test_the_runtime_knows_methods_only_by_their_interface_and_no_product():
    names = {name for module, path in MODULES.items() if "._runtime" in module for name in imported(path)}
    known = ("jaxreset._methods.", "jaxreset._model.", "jaxreset._types.contract", "jaxreset._types.guarantee")
    assert {name.rpartition(".")[0] for name in names if name.startswith(known)} == {"jaxreset._methods.interface"}
