"""The fields of a table of scenarios."""

from jaxreset._book.columns.vocabulary import Field, Vocabulary


def _moves_of(names: str) -> str:
    """Such as "spot shock", "vol_shift" or "change in rate"."""
    before, after = ("", "d", "delta", "changein", "shock", "shift"), ("", "shock", "shift", "move", "change", "bump")
    spellings = {f"{first}{name}{last}" for name in names.split() for first in before for last in after}
    return " ".join(sorted(spellings))


def _factors_of(names: str) -> str:
    return " ".join(name + last for name in names.split() for last in ("multiple", "multiplier", "scale", "factor"))


SCENARIOS = Vocabulary(
    "scenarios",
    {
        "name": Field(None, "scenario scenarioname scenarioid"),
        "spot": Field("move", _moves_of("spot spots equity equities price"), stem="^spot"),
        "spot_multiple": Field("ratio", _factors_of("spot equity price fund")),
        "vol": Field("ratio", _moves_of("vol vols volatility sigma"), stem="^vol(?!um)"),
        "rate": Field("ratio", _moves_of("rate rates interestrate ir")),
        "dividend_yield": Field("ratio", _moves_of("dividendyield divyield yield")),
        "time": Field("time", f"{_moves_of('time')} horizon timestep elapsed"),
    },
    least_named=2,
)
POLICY_SCENARIOS = Vocabulary(
    "scenarios",
    {
        **SCENARIOS.fields,
        "spot": SCENARIOS.fields["spot"]._replace(rarer=_moves_of("fund funds")),
        "mortality": Field("move", _moves_of("mortality deaths")),
        "lapse": Field("move", _moves_of("lapse lapses")),
        "mortality_multiple": Field("ratio", _factors_of("mortality")),
        "lapse_multiple": Field("ratio", _factors_of("lapse")),
    },
    SCENARIOS.least_named,
)
