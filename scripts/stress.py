"""Price hard random contracts, and exit 1 if a number is wrong but marked OK, or if too few could be checked.

Each part takes how many rows to draw. With none named, all are run at their full size.
"""

import argparse
import sys
import warnings

from stresses import guarantees, models, options, projections, slopes, traced

import jaxreset as jr

# Each check, and its rows in a full run.
PARTS = {
    "flat": (options.flat, 100_000),
    "sheets": (options.sheets, 600),
    "policies": (guarantees.guarantees, 400),
    "projections": (projections.projections, 120),
    "models": (models.models, 24),
    "model-grids": (models.grids, 9000),
    "model-policies": (models.guarantees, 32),
    "greeks": (slopes.greeks, 400),
    "traced": (traced.traced, 400),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, (check, _) in PARTS.items():
        parser.add_argument(
            f"--{name}", dest=name, type=int, metavar="ROWS", help=sys.modules[check.__module__].__doc__
        )
    parser.add_argument("--seed", type=int, default=0)
    given = vars(parser.parse_args())
    sizes = {name: given[name] for name in PARTS if given[name]} or {name: rows for name, (_, rows) in PARTS.items()}
    warnings.simplefilter("ignore", jr.InputWarning)
    verdicts = [verdict for name, rows in sizes.items() for verdict in PARTS[name][0](rows, given["seed"])]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
