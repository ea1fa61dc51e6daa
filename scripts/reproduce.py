"""Make every table and figure of the source papers, with our values beside the printed ones."""

import argparse
from pathlib import Path

from matplotlib import pyplot
from reproduction import figures, tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("reproduced"), help="where to write them")
    parser.add_argument("--quick", action="store_true", help="leave out the longest trees")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)

    parts = tables.table_1(), tables.table_2(options.quick), tables.table_3(options.quick), tables.quoted_figures()
    print(text := "\n\n".join(parts))
    (options.folder / "tables.md").write_text(text + "\n", encoding="utf-8")
    for draw in figures.ALL:
        figure = draw()
        figure.savefig(options.folder / f"{draw.__name__}.png", dpi=120)
        pyplot.close(figure)
    print(f"\nWrote tables.md and {len(figures.ALL)} pictures to {options.folder}")


if __name__ == "__main__":
    main()
