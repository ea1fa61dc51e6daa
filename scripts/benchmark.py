"""Time jaxreset and its peers in one run, and print each figure beside its target. See docs/performance.md.

It uses JAX's default device, so it runs unchanged on a GPU. All sections together take about an hour.
"""

import argparse
import platform
from pathlib import Path

import jax
import QuantLib as ql
from measures import (
    first_answer,
    fitting,
    footprint,
    guarantees,
    methods,
    models,
    projections,
    ratios,
    risk,
    sheets,
    speed,
    under_jit,
)

from jaxreset._runtime import devices

SECTIONS = {
    "books": ratios.table,
    "prices": speed.prices,
    "growth": sheets.growth,
    "jit": under_jit.table,
    "risk": risk.scenarios,
    "guarantees": guarantees.table,
    "projections": projections.table,
    "models": models.table,
    "model-sharing": models.sharing,
    "model-gradients": models.gradients,
    "model-guarantees": models.guarantees,
    "fit": fitting.heston_fit,
    "one-core": sheets.one_core,
    "curves": sheets.against_shout,
    "tree": methods.tree,
    "methods": methods.error_against_time,
    "memory": footprint.memory,
    "files": footprint.files,
    "csv": footprint.csv,
    "first-answer": first_answer.table,
    "model-first-answer": first_answer.models,
    "start-up": footprint.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--plot", type=Path, help="save the plot of error against time here")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"there is no section {min(unknown)!r}")

    print(f"Python {platform.python_version()}, JAX {jax.__version__}, QuantLib {ql.__version__}")
    print(f"jaxreset runs on {devices.visible()} with {devices.cores()} CPU cores. QuantLib uses one core.")
    for name in options.sections or SECTIONS:
        print(f"\n{name.capitalize()}")
        figure = SECTIONS[name]()
        if figure and options.plot:
            figure.savefig(options.plot, dpi=120)


if __name__ == "__main__":
    main()
