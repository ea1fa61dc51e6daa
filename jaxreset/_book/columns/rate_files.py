"""The fields of the side files that hold rates: curves, and tables of mortality and of lapses."""

from jaxreset._book.columns.vocabulary import TIME_NAMES, Field, Vocabulary

CURVES = Vocabulary(
    "curves",
    {
        "name": Field(None, "curve curvename id", required=True),
        "time": Field("time", TIME_NAMES, "term pillar", required=True),
        "value": Field("curve", "values rate zerorate vol volatility yield"),
        "discount_factor": Field("ratio", "df discountfactors discount"),
    },
)
MORTALITY = Vocabulary("mortality", {"age": Field("time", "x attainedage rowcolumn", required=True)})
LAPSES = Vocabulary("lapses", {"year": Field("time", "policyyear duration", required=True)})
