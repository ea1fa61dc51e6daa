"""The fields of a file of curves that has a row for each name and time."""

from jaxreset._book.columns.vocabulary import TIME_NAMES, Field, Vocabulary

CURVES = Vocabulary(
    "curves",
    {
        "name": Field(None, "curve curvename id", required=True),
        "time": Field("time", TIME_NAMES, "term pillar", required=True),
        "value": Field("curve", "values rate zerorate vol volatility yield", "zero spotrate zeroyield zerocouponrate"),
        "discount_factor": Field("ratio", "df discountfactors discount"),
        "compounding": Field(None, "compoundingfrequency", descriptive=True),
    },
)
