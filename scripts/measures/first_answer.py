"""The wait for a first answer: one call on one contract, in a new process with no stored kernels, less the import."""

import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measures.timing import judge, report

ROOT = Path(__file__).parents[2]
BASELINE = "104222a"

# It must run in the baseline too, so it uses public names only.
_PROGRAM = """
import time
from dataclasses import replace
import jax, jaxreset as jr, numpy as np

put = jr.Contract("reset_put", strike=100, expiry=5)
flat = jr.Market(spot=100.0, rate=0.06, vol=0.2, dividend_yield=0.03)
long = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
short = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10])
rates, vols = jr.Curve(long, 0.025 + 0.02 * (1 - np.exp(-long / 4))), jr.Curve(short, 0.2 + 0.08 * np.exp(-short))
plain, terms = (put, flat), (replace(put, strike_multiple=0.95), flat)
curves = put, replace(flat, rate=rates, vol=vols)
rights = replace(put, rights=3, expiry=10), replace(flat, vol=0.8, rate=0.02)  # past the end of the table
cash = replace(put, expiry=2), replace(flat, dividends=jr.Dividends(np.arange(0.1, 2, 0.25), cash=0.5))
price, greeks = jr.price, jr.greeks

def jit(contract, market, transform=lambda f: f):
    jax.config.update("jax_enable_x64", True)
    field = "dividend_yield" if market.vol is vols else "vol"
    return jax.jit(transform(lambda x: price(contract, replace(market, **{{field: x}}))))(getattr(market, field))

def grad(contract, market):
    return jit(contract, market, jax.grad)

start = time.perf_counter()
found = {verb}(*{inputs})
assert np.isfinite(getattr(found, "vega", found))
print(time.perf_counter() - start)
"""
# The verb and the inputs of each case, and how many times quicker it should be: at least, and as an aim.
CASES = {
    "price, plain": ("price", "plain", 1.5, 3),
    "price, with a multiple": ("price", "terms", 2.5, 5),
    "price, on curves": ("price", "curves", 2, 5),
    "greeks, plain": ("greeks", "plain", 3, 6),
    "greeks, on curves": ("greeks", "curves", 3, 10),
    "greeks, with cash dividends": ("greeks", "cash", 1, 5),
    "greeks, with several rights": ("greeks", "rights", 4, 10),
    **{f"jit(price), {book}": ("jit", book, 3, 6) for book in ("plain", "terms", "curves")},
    **{f"jit(grad(price)), {book}": ("grad", book, 3, 6) for book in ("plain", "terms", "curves")},
}
_MODELS = {
    "jumps": "jumps=jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15)",
    "regimes": "vol=jr.Regimes(vols=[0.14, 0.32], switching=[[0, 0.5], [2.5, 0]], start=[1, 0])",
    "Heston": "vol=jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)",
}
_TERMS = {"dated": "replace(put, reset_times=np.arange(0.04, 5, 0.25))", "at any time": "put"}


def _seconds(package_home: Path, verb: str, inputs: str) -> float:
    command = [sys.executable, "-c", _PROGRAM.format(verb=verb, inputs=inputs)]
    return float(subprocess.check_output(command, cwd=package_home, env=os.environ | {"JAXRESET_CACHE": "off"}))


def table() -> None:
    """Needs a clone whose history has the baseline."""
    archive = subprocess.check_output(["git", "archive", BASELINE, "jaxreset"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for name, (verb, inputs, least, aim) in CASES.items():
            before, now = (_seconds(home, verb, inputs) for home in (Path(folder), ROOT))
            report(name, f"{now:>12.1f} s, and {before:.1f} s at {BASELINE}")
            judge(f"  times quicker (aim {aim})", before / now, "x", least=least)


def models() -> None:
    """As a share of the same call's wait on curves."""
    for verb in ("price", "greeks"):
        report(f"{verb}, on curves", f"{(on_curves := _seconds(ROOT, verb, 'curves')):>12.1f} s")
        for (model, fields), (terms, contract) in itertools.product(_MODELS.items(), _TERMS.items()):
            wait = _seconds(ROOT, verb, f"({contract}, replace(flat, {fields}))")
            judge(f"  {model}, {terms}: {wait:.1f} s", wait / on_curves, "x", most=1)
