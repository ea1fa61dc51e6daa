"""The manual: its links, its examples and its site.

A page's fenced blocks run in order, in a folder that starts with only the sample files, placed as in a clone.

- `python` blocks share one namespace. A comment after an expression, up to any ": ", is its result as a Python literal.
  Numbers must be right to the digits shown, and whole numbers exactly.
- `sh` blocks hold commands, which must exit with 0. In `console` blocks each follows "$ ", and its output comes next.
- A block with `title="NAME"` is written to that file. `text` blocks are only shown. Any other kind is an error.

The only commands that do not run are those in `CANNOT_RUN`.
"""

import ast
import io
import re
import shlex
import shutil
import subprocess
import sys
import tokenize
from decimal import Decimal
from pathlib import Path
from string import Template

import jax
import numpy as np
import pytest
from matplotlib import pyplot

import jaxreset as jr
from jaxreset import plot
from jaxreset._cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
SLOW = {"README.md", "books.md", "getting-started.md", "greeks-and-policy.md", "guarantees.md", "risk.md"}
CANNOT_RUN = {
    r"^pip install ": "it changes the environment",
    r"^pytest\b": "it is this suite",
    r"^mkdocs serve ": "it never ends",
    r"^python scripts/(benchmark|gpu)\.py": "it takes many minutes, or needs a GPU",
    r"\bdask (scheduler|worker) | --scheduler ": "it needs other machines",
}
# Examples get only the first three rows of these. In full, the suite's unoptimised kernels need over a minute more.
SHORTENED = ("jaxreset/sample_desk/book.csv", "jaxreset/sample_policies/policies.csv")
FENCE = re.compile(r"^ *```(?P<kind>\w*)(?: title=\"(?P<file>.+?)\")?\n(?P<body>.*?)^ *```$", re.MULTILINE | re.DOTALL)


def is_shown_by(shown, found):
    """Whether a value matches the source text of a literal."""
    match ast.parse(shown, mode="eval").body:
        case ast.List(items) | ast.Tuple(items):
            parts = [ast.get_source_segment(shown, item) for item in items]
            return len(parts) == len(found) and all(map(is_shown_by, parts, found))
        case ast.Dict(keys, values):
            parts = {key.value: ast.get_source_segment(shown, value) for key, value in zip(keys, values, strict=True)}
            return parts.keys() == found.keys() and all(is_shown_by(parts[key], found[key]) for key in parts)
        case ast.Constant(str() | bool() as constant):
            return found == constant
    if not (number := Decimal(shown)).is_finite():
        return np.array_equal(found, float(number), equal_nan=True)
    half_a_digit = 0.5 * 10.0 ** number.as_tuple().exponent * ("." in shown)
    return np.ndim(found) == 0 and abs(float(found) - float(number)) <= half_a_digit


def run_python(source, names):
    """Yields each result that is shown wrongly."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {token.start[0]: token.string.lstrip("# ") for token in tokens if token.type == tokenize.COMMENT}
    for statement in ast.parse(source).body:
        code = ast.get_source_segment(source, statement)
        if isinstance(statement, ast.Expr) and (comment := comments.pop(statement.end_lineno, None)):
            shown, found = re.sub(r": [^}]*$", "", comment), eval(code, names)
            if not is_shown_by(shown, found):
                yield f"{code} is shown as {shown}, but is {found}"
        else:
            exec(compile(ast.Module([statement], []), "<example>", "exec"), names)
    yield from (f"no expression gives {text}" for text in comments.values() if re.match(r"[-\[({\d]", text))


def run_command(line, variables, capsys):
    """Run one line of shell, in this process so that kernels are shared. Returns its output."""
    words = shlex.split(
        Template(line).safe_substitute(variables).removeprefix("python3 scripts/run.py "), comments=True
    )
    if not words or any(re.search(pattern, " ".join(words)) for pattern in CANNOT_RUN):
        return ""
    if len(words) == 1 and "=" in words[0]:
        variables.update([words[0].split("=")])
        return ""
    assert words[0] == "jaxreset", f"teach this test to run `{line}`, or add it to CANNOT_RUN"
    arguments, target = (words[1:-2], words[-1]) if words[-2] == ">" else (words[1:], None)
    capsys.readouterr()
    code, (out, messages) = run(arguments), capsys.readouterr()
    assert code == 0, f"{line}\n{out}{messages}"
    if target:
        Path(target).write_text(out, encoding="utf-8")
    return out


@pytest.fixture
def _among_the_samples(tmp_path, monkeypatch):
    """Afterwards, undo what an example may have done to the process."""
    for sample in Path(jr.__file__).parent.glob("sample_*"):
        (tmp_path / "jaxreset").mkdir(exist_ok=True)
        (shutil.copytree if sample.is_dir() else shutil.copy)(sample, tmp_path / "jaxreset" / sample.name)
    monkeypatch.chdir(tmp_path)
    for book in map(Path, SHORTENED):
        book.write_bytes(b"".join(book.read_bytes().splitlines(keepends=True)[:4]))
    was_x64 = jax.config.jax_enable_x64
    yield
    jax.config.update("jax_enable_x64", was_x64)
    pyplot.close("all")


@pytest.mark.usefixtures("_among_the_samples")
@pytest.mark.filterwarnings("error::jaxreset.InputWarning")
@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES]
)
def test_every_example_runs_and_gives_what_is_shown(page, capsys):
    text, names, variables, faults = page.read_text(encoding="utf-8"), {"__name__": __name__}, {}, []
    assert "```" not in FENCE.sub("", text), "a fence was not understood"
    for kind, file, body in FENCE.findall(text):
        if file:
            Path(file).write_text(body, encoding="utf-8")
        elif kind == "python":
            faults += run_python(body, names)
        elif kind == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                run_command(line, variables, capsys)
        elif kind == "console":
            for line, _, shown in (part.partition("\n") for part in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]):
                assert run_command(line, variables, capsys).split() == shown.split()
        else:
            assert kind == "text", f"a block of the kind {kind!r} would go untested"
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "example",
    [
        "2 / 3  # 0.666",
        "2 / 3  # 0.6670: too many digits",
        "1.2  # 1",
        "[1, 2]  # [1]",
        "float('nan')  # 0.0",
        "0.0  # nan",
        "{'a': 1.0}  # {'a': 1.1}",
        "x = 1  # 1",
    ],
)
def test_a_wrong_or_unchecked_result_is_caught(example):
    assert list(run_python(example, {}))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_command_in_a_sentence_is_only_a_name_since_it_does_not_run(page):
    for words in re.findall(r"`jaxreset ([^`]+)`", FENCE.sub("", page.read_text(encoding="utf-8"))):
        assert words in {"check", "fit", "implied", "info", "policy", "price", "project", "quote", "risk", "sample"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_site_has_every_public_name_and_loads_nothing_from_the_network(tmp_path):
    config = ROOT / "scripts/manual/mkdocs.yml"
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-f", config, "-d", tmp_path], check=True)
    pages = {str(page.relative_to(tmp_path)): page.read_text(encoding="utf-8") for page in tmp_path.rglob("*.html")}
    site = "".join(pages.values())
    public = [f"jaxreset.{name}" for name in jr.__all__] + [f"jaxreset.plot.{name}" for name in plot.__all__]
    assert [name for name in public if f'<h2 id="{name}"' not in site] == []
    # Only the guide for contributors may name a private module.
    assert [name for name, page in pages.items() if "jaxreset._" in page and not name.startswith("extending")] == []
    assert re.findall(r'<(?:script|link|img|iframe)\b[^>]*"(?:https?:)?//[^>]*>', site) == []


def test_the_guides_method_needs_only_its_file_and_its_line(tmp_path):
    blocks = [(kind, body) for kind, _, body in FENCE.findall((ROOT / "docs/extending.md").read_text(encoding="utf-8"))]
    source, line = (next(body for kind, body in blocks if kind == wanted) for wanted in ("python", "text"))
    package = shutil.copytree(ROOT / "jaxreset", tmp_path / "jaxreset")
    (package / "_methods/lower_bound.py").write_text(source)
    names = package / "__init__.py"
    names.write_text(names.read_text().replace("if TYPE_CHECKING:\n", f"if TYPE_CHECKING:\n{line}"))
    put = "jr.Contract('reset_put', strike=100, expiry=5, extension=1)"
    program = f"import jaxreset as jr; print(jr.price({put}, jr.Market(spot=100, rate=0.06, vol=0.2), jr.LowerBound()))"
    found = float(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path))
    on_that_date = jr.Contract("reset_put", strike=100, expiry=5, extension=1, reset_times=[5])
    assert found == pytest.approx(jr.price(on_that_date, jr.Market(spot=100, rate=0.06, vol=0.2)), abs=1e-6)
