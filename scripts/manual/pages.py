"""MkDocs hooks for the pages that are not in docs/: the README, the list of notebooks, and the API reference."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jaxreset
from jaxreset import plot

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# This only sorts the reference into pages. The names come from `__all__`, and one that is not here goes under "Other".
TOPICS = {
    "Contracts and markets": "Contract Market Curve Dividends",
    "Guarantees": "Guarantee Holder Mortality Lapses GuaranteeValuation GuaranteeGreeks",
    "Prices and Greeks": "price value boundary greeks surface Valuation Greeks",
    "Reset policy": "policy reward reward_slope critical_multiples Policy CriticalMultiples",
    "Implied values": "implied implied_vol calibrate Implied Calibration",
    "Books and risk": "price_book risk risk_report RiskReport",
    "Projections": "cash_flows CashFlows tail Tail project Projection",
    "Methods": "Integral FiniteDifference Monthly MonteCarlo Binomial RecursiveIntegration Series",
    "Statuses and errors": "Status PricingError InputWarning",
}
# From a link's target in the repository to its target on the site.
LINKS = {r"docs/": "", r"\.\./README\.md": "index.md", r"(\.\./)?notebooks(?=\))": "notebooks/index.md", r"\.\./": ""}


def reference() -> dict[str, list[str]]:
    """The public names on each page of the API reference, by the page's title."""
    topics = {title: [name for name in names.split() if name in jaxreset.__all__] for title, names in TOPICS.items()}
    topics["Other"] = [name for name in jaxreset.__all__ if not any(name in names for names in topics.values())]
    pages = {title: [f"jaxreset.{name}" for name in names] for title, names in topics.items() if names}
    return pages | {"Plots": [f"jaxreset.plot.{name}" for name in plot.__all__]}


def _address(title: str) -> str:
    return f"api/{title.lower().replace(' ', '-')}.md"


def _notebooks() -> Iterator[tuple[Path, str]]:
    """Each with its title, which is its first line."""
    for path in sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.name.partition("_")[0])):
        first_cell = json.loads(path.read_text(encoding="utf-8"))["cells"][0]
        yield path, first_cell["source"][0].strip("# \n")


def on_config(config: MkDocsConfig) -> None:
    config.nav.append({"API reference": [{title: _address(title)} for title in reference()]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    copies = {"index.md": ROOT / "README.md", "manual.css": HERE / "manual.css"}
    texts = {"notebooks/index.md": "# Notebooks\n\nEach is a short study. Download it, and open it in Jupyter.\n\n"}
    for path, title in _notebooks():
        copies[f"notebooks/{path.name}"] = path
        texts["notebooks/index.md"] += f"1. [{title}]({path.name})\n"
    for title, names in reference().items():
        texts[_address(title)] = "\n\n".join([f"# {title}", *(f"::: {name}" for name in names)])

    for address, path in copies.items():
        files.append(File.generated(config, address, abs_src_path=str(path)))
    for address, text in texts.items():
        files.append(File.generated(config, address, content=text))


def on_page_markdown(markdown: str, **_: object) -> str:
    for in_repository, on_site in LINKS.items():
        markdown = re.sub(rf"(?<=\]\(){in_repository}", on_site, markdown)
    return markdown


def on_post_page(html: str, **_: object) -> str:
    """Drop the tooltips in which mkdocstrings gives a name's private module."""
    return re.sub(r' title="[^"]*\bjaxreset\._[^"]*"', "", html)
