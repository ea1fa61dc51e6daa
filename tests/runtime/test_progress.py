"""What a long call shows."""

import io
import sys
import time

import numpy as np
import pytest
from truth import price

import jaxreset as jr
from jaxreset._runtime import kernels
from jaxreset._types import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    monkeypatch.delenv("JAXRESET_PROGRESS", raising=False)
    yield
    jr.show_progress(None)


def until_shown(text):
    while text not in sys.stderr.getvalue():
        time.sleep(0.001)


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_the_latest_task_is_shown_and_the_line_is_wiped(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress.task("Prices", 5000) as done:
        with progress.compiling("the table"):
            until_shown("jaxreset: Compiling the table (")
        done(1200)
        until_shown("jaxreset: Prices: 1,200 of 5,000 rows (")
    *_, last_drawn, wiped, after = sys.stderr.getvalue().split("\r")
    assert (wiped, after) == (" " * len(last_drawn.rstrip()), "")


def test_a_call_names_what_it_compiles(monkeypatch):
    compile_kernel = kernels._compile
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("JAXRESET_CACHE", "off")
    monkeypatch.setattr(kernels, "_compile", lambda *given: until_shown("Compiling") or compile_kernel(*given))
    price(method=jr.Binomial(3), spot=np.full(3000, 100))
    assert "jaxreset: Compiling the tree, for prices (" in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("stream", "chosen", "variable", "is_shown"),
    [
        (Terminal, None, "", True),
        (Terminal, False, "", False),
        (Terminal, None, "off", False),
        (io.StringIO, None, "", False),
        (io.StringIO, True, "off", True),
    ],
)
def test_it_can_be_switched_off_and_a_pipe_gets_none(monkeypatch, stream, chosen, variable, is_shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("JAXRESET_PROGRESS", variable)
    jr.show_progress(chosen)
    with progress.task("Prices", 1) as done:
        assert (done is not progress.ignore) == is_shown


def test_a_quick_call_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 600)
    price()
    assert sys.stderr.getvalue() == ""
