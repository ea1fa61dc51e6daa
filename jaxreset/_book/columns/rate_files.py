"""The fields of a file of curves that has a row for each name and time, and of a file of models."""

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
MODELS = Vocabulary(
    "models",
    {
        "name": Field(None, "modelname id", required=True),
        "model": Field(None, "kind type modeltype", required=True),
        "parameter": Field(None, "param parameters parametername", required=True),
        "value": Field("ratio", "values parametervalue", "estimate", required=True),
    },
)
