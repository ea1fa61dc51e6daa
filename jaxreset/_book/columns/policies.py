"""The fields of a block of policies and of its tables, and the names by which actuaries head them."""

from collections.abc import Mapping

from jaxreset._book.columns.vocabulary import BOOK, QUOTED_BOOK, Field, Vocabulary

_SHARED = ("rate", "vol", "jumps", "dividend_yield", "currency", "underlying")
_POLICIES = {
    "spot": Field(
        "money", "fund fundvalue accountvalue marketvalue av mv fundmarketvalue", required=True, title="fund"
    ),
    "base": Field(
        "money",
        "guaranteebase benefitbase guaranteedamount guaranteeamount guaranteedvalue guaranteevalue gv",
        "guarantee deathbase deathbenefitbase gmdbbase",
        required=True,
    ),
    "expiry": Field(
        "time", "maturity maturitydate dateofmaturity expirydate timetomaturity remainingterm matdate", required=True
    ),
    "age": Field("time", "attainedage currentage"),
    "birth_date": Field("time", "dob dateofbirth birth born", gives="age"),
    "duration": Field("time", "policyduration yearsinforce"),
    "issue_date": Field("time", "dateofissue issued issue", "inceptiondate startdate effectivedate", gives="duration"),
    "mortality": Field(None, "mortalitytable table morttable", required=True),
    "improvement": Field(None, "improvementscale mortalityimprovement", needs="improvement"),
    "base_year": Field(None, "tableyear mortalitybaseyear", required=True, needs="improvement"),
    "guarantee_fee": Field("ratio", "riderfee guaranteecharge ridercharge insurancefee", required=True),
    "other_fees": Field(
        "ratio", "otherfee managementfee fundfee fundfees", stem="fee|^mer$|expense|charge", default="0"
    ),
    "maturity_level": Field(
        "ratio",
        "gmmblevel maturityguaranteelevel",
        stem="^(gm[ma]b|maturity(g|pct|perc|benefit(level|pct)?$))",
        default="1",
    ),
    "death_level": Field("ratio", "gmdblevel deathguaranteelevel", stem="^(gmdb|death(g|pct|perc))", default="1"),
    "maturity_base": Field("money", "gmmbbase maturitybenefitbase"),
    "resets_per_year": Field(
        "count", "resetsayear annualresets resetallowance allowance", stem="^(max|no|n|num)?(of)?resets", default="0"
    ),
    "resets_left": Field("count", "resetsremaining remainingresets", stem="^resets?avail"),
    "resets_used_this_year": Field("count", "resetsusedinpolicyyear", stem="^resets?used", gives="resets_left"),
    "last_reset_age": Field("time", "maxresetage resetagelimit", stem="reset.*age|agelimit"),
    "restart_term": Field("time", "newterm resetterm", stem="restart"),
    "automatic_every": Field("time", "autoresetevery automaticresetevery", stem="^auto|ratchet"),
    "mortality_multiple": Field("ratio", "mortalitymultiplier mortmult mortalityfactor", stem="^mort", default="1"),
    "lapse": Field("ratio", "lapserate lapses lapsetable", stem="^lapse|surrenderrate", default="0"),
    "lapse_sensitivity": Field("ratio"),
    "lapse_floor": Field("ratio"),
    "lapse_threshold": Field("ratio"),
    "yearly_deposit": Field("money", "yearlydeposits annualdeposit annualdeposits"),
    "yearly_withdrawal": Field("money", "yearlywithdrawals annualwithdrawal annualwithdrawals"),
    "reset_after": Field("ratio", "resetthreshold resettrigger", stem="threshold|trigger"),
    "attention": Field("ratio"),
    "quantity": Field(
        "count", "count policycount policies numberofpolicies noofpolicies polcount npolicies", stem="polic.*count"
    ),
    **{name: BOOK.fields[name] for name in _SHARED},
}
POLICIES = Vocabulary(None, _POLICIES)
# Those that no price depends on.
OF_SCENARIOS = {"equity_share": Field("ratio", "equityweight equityallocation shareinequities", default="1")}
OF_PROJECTIONS = {"drift": Field("ratio", "expectedreturn realworlddrift funddrift")}
_QUOTE = QUOTED_BOOK.fields["quote"]._replace(dimension="money")
OF_FAIR_FEES = {"quote": _QUOTE._replace(required=False, default="0")}


def vocabulary(is_quoted: bool, own: Mapping[str, Field]) -> Vocabulary:
    return Vocabulary(None, {**_POLICIES, **({"quote": _QUOTE} if is_quoted else {}), **own})
