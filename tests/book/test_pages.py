"""The pages of a risk run and of a projection, in a real browser."""

import shutil
import sys
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import jaxreset as jr

HOSTILE = "<img src=http://127.0.0.1:9/x onerror=alert(1)>{{ 7 * 7 }}"
BOOK = pl.DataFrame(
    {
        "id": ["a", "b", "c"],
        "desk": [HOSTILE, "flow", "flow"],
        "kind": "reset_put",
        "spot": [100.0, 200, -1],
        "strike": 100,
        "expiry": 1,
        "rate": 0.03,
        "vol": 0.2,
        "quantity": -50_000,
    }
)


def shown(amount, sign=""):
    return f"{amount:{sign},.0f}".replace("-", "−")


def seen(path, width, *parts):
    """The text of some parts of a page that fits the window, and makes no request and no error."""
    address, requests, errors = Path(path).absolute().as_uri(), [], []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: errors.append(what))
        page.goto(address)
        text = {name: page.inner_text(name) for name in parts}
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (requests, errors) == ([address], [])
    return text


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 360])
def test_a_projections_page_shows_its_numbers_and_pictures(width):
    terms = {
        "base": 100,
        "guarantee_fee": 0.01,
        "age": 60,
        "duration": 0,
        "mortality": "none",
        "rate": 0.03,
        "vol": 0.2,
    }
    block = pl.DataFrame({"product": [HOSTILE, "b", "b"], "fund": [90, 100, -1], "expiry": 3, "count": 500} | terms)
    with pytest.warns(jr.InputWarning, match="left out"):
        found = jr.project(block, "product", paths=1000)
    found.write("block.html")
    text = seen("block.html", width, "#summary", ".run-off", ".losses", ".tails", ".years", "body")
    assert shown(found.tail.filter(level=0.7)["cte"][0]) in text["#summary"]
    assert all(shown(cte) in text[".tails"] for cte in found.tail["cte"])
    assert shown(found.cash_flows["fees"].sum()) in text[".years"]
    assert ("1,000" in text[".run-off"], "CTE 99" in text[".losses"]) == (True, True)
    assert all(words in text["body"] for words in (HOSTILE, "fund is -1", "not a statutory calculation"))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 360])
def test_a_risk_runs_page_shows_its_numbers(width):
    with pytest.warns(jr.InputWarning, match="left out"):
        report = jr.risk_report(BOOK, pl.DataFrame({"name": "</td>crash", "spot": -0.3, "vol": 0.1}), by="desk")
    report.write("risk.html")
    text = seen("risk.html", width, "#summary", ".worst", ".heat", ".greeks", "body")
    base, crash = (report.scenarios.filter(scenario=name) for name in ("base", "</td>crash"))
    assert shown(base["value"].sum()) in text["#summary"]
    assert all(shown(crash["pnl"].sum(), "+") in text[name] for name in ("#summary", ".worst", ".heat"))
    assert all(shown(vega) in text[".greeks"] for vega in report.greeks["vega"])
    assert all(words in text["body"] for words in (HOSTILE, "</td>crash", "spot is -1", jr.__version__))


def test_a_missing_extra_is_named_before_anything_is_priced(command, monkeypatch):
    BOOK.write_csv("book.csv")
    monkeypatch.setitem(sys.modules, "jinja2", None)
    monkeypatch.setattr("jaxreset._runtime.kernels.Kernel.__call__", lambda *_: pytest.fail("it was priced"))
    code, _, said = command("risk", "book.csv", "-o", "risk.html")
    assert (code, ".[report]" in said) == (2, True)
