"""Write the invented block in jaxreset/sample_policies, and its illustrative tables."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import policies

FOLDER = Path(__file__).resolve().parents[1] / "jaxreset" / "sample_policies"
TODAY, SIZE = datetime.date(2026, 12, 31), 60
TERMS = (
    "product",
    "maturity_level",
    "death_level",
    "guarantee_fee",
    "resets_per_year",
    "restart_term",
    "automatic_every",
)
PRODUCTS = [
    ("Classic", "75%", "75%", "0.3%", 0, None, None),
    ("Estate", "75%", "100%", "0.8%", 0, None, 3),
    ("Growth", "100%", "100%", "1.5%", 2, 15, None),
    ("Lock", "100%", "100%", "1.8%", 1, None, None),
]


def block() -> pl.DataFrame:
    random = np.random.default_rng(0)
    products = pl.DataFrame([PRODUCTS[n] for n in random.integers(4, size=SIZE)], TERMS, orient="row")

    def ago(least: int, most: int) -> pl.Series:
        return pl.Series([TODAY - datetime.timedelta(int(n)) for n in random.integers(365 * least, 365 * most, SIZE)])

    base, issue, is_equity = 5000 * random.integers(5, 60, SIZE), ago(0, 12), random.random(SIZE) < 0.5
    return pl.DataFrame({"policy": [f"P{1001 + n}" for n in range(SIZE)]}).with_columns(
        *products,
        last_reset_age=80,
        birth_date=ago(52, 84),
        issue_date=issue,
        maturity_date=issue.dt.offset_by("15y"),
        mortality=pl.Series(random.choice(["female", "male"], SIZE)),
        base_year=2012,
        lapse=pl.lit("usual"),
        count=random.integers(1, 40, SIZE),
        fund=(base * random.uniform(0.8, 1.3, SIZE)).round(),
        base=base,
        other_fees=pl.lit("1.9%"),
        rate=pl.lit("3.5%"),
        vol=np.where(is_equity, "17%", "11%"),
        equity_share=np.where(is_equity, "100%", "60%"),
    )


if __name__ == "__main__":
    block().write_csv(FOLDER / "policies.csv")
    tables = {"age": policies.AGES, "male": policies.makeham(), "female": policies.makeham(4)}
    pl.DataFrame(tables).write_csv(FOLDER / "mortality.csv", float_precision=6)
    pl.DataFrame({"year": range(1, 9), "usual": [0.02, 0.03, 0.03, 0.04, 0.04, 0.05, 0.12, 0.06]}).write_csv(
        FOLDER / "lapses.csv"
    )
    falls = np.interp(policies.AGES, [50, 80, 105], [0.015, 0.012, 0])
    pl.DataFrame({"age": policies.AGES, "usual": falls}).write_csv(FOLDER / "improvement.csv", float_precision=5)
