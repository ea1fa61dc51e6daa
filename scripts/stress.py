"""Price random contracts from the whole of the stated limits, "standard" against "high".

Exits 1 if a row is wrong but marked OK. Each 20,000 rows take a minute or two.
"""

import argparse
import sys

import books
import numpy as np

import jaxreset as jr

TOLERANCE = 1e-5  # of the standard preset, outside ordinary markets
BLOCK = 20_000


def compare(size: int, seed: int) -> np.ndarray:
    """Each preset's status, their difference, and each one's estimate of its error, against the row's scale."""
    contract, market = books.extreme(size, seed)
    standard, high = (jr.value(contract, market, jr.Integral(accuracy)) for accuracy in ("standard", "high"))
    scale = np.maximum(np.maximum(market.spot, contract.strike), high.price)
    errors = np.array([np.abs(standard.price - high.price), standard.error, high.error]) / scale
    for row in np.flatnonzero(errors[0] > TOLERANCE):
        fields = {name: value[row] for name, value in (vars(contract) | vars(market)).items() if np.ndim(value)}
        print(f"off by {errors[0, row]:.1e}:", *(f"{name}={value}" for name, value in fields.items()), flush=True)
    return np.vstack([standard.status, high.status, errors])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    blocks = [compare(min(BLOCK, rows - start), start // BLOCK) for start in range(0, rows, BLOCK)]
    standard, high, *errors = np.hstack(blocks)
    miss, estimate, doubt = np.array(errors)[:, (standard == 0) & (high == 0)]
    print(f"{rows:,} rows. Not converged: {np.mean(standard > 0):.2%} standard, {np.mean(high > 0):.2%} high.")
    print(f"Of the {len(miss):,} that both priced, {np.sum(miss > TOLERANCE)} differ by more than {TOLERANCE:g}.")
    print(f"The worst differs by {miss.max():.1e}, and {np.mean(miss > 1e-6):.3%} by more than 1e-6.")
    print(f"`error` covers the difference on {np.mean(miss <= estimate + doubt):.2%} of rows.")
    print(f"Its median is {np.median(estimate / np.maximum(miss, 2e-16)):.0f} times the difference, or rounding.")
    return int((miss > TOLERANCE).any())


if __name__ == "__main__":
    sys.exit(main())
