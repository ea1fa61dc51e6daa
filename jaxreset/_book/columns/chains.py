"""The fields of a chain of quoted puts and calls, and the names by which exchanges and vendors head them."""

from jaxreset._book.columns.vocabulary import BOOK, Field, Vocabulary

# The ways to quote, from the most telling to the least.
QUOTINGS = ("bid", "ask"), ("price",), ("vol",)
_SHARED = ("spot", "rate", "dividend_yield", "dividends", "underlying")
CHAIN = Vocabulary(
    None,
    {
        "kind": Field(
            None,
            "type optiontype contracttype optionkind callput putcall callorput putorcall cp pc cpflag right",
            "opttype side",
            required=True,
        ),
        "strike": BOOK.fields["strike"]._replace(required=True),
        "expiry": BOOK.fields["expiry"]._replace(rarer=f"{BOOK.fields['expiry'].rarer} exp exdate expires"),
        "bid": Field("price", "bidprice bidpx bestbid", required=True),
        "ask": Field("price", "askprice askpx bestask offer offerprice bestoffer", required=True),
        "price": Field(
            "price",
            "quote premium optionprice marketprice mid midprice",
            "mark last lastprice close settle settlement settlementprice",
            required=True,
        ),
        "vol": BOOK.fields["vol"],
        **{name: BOOK.fields[name] for name in _SHARED},
        "style": Field(None, "exercise exercisestyle exercisetype optionstyle", descriptive=True),
        "quote_date": Field(None, "date tradedate datadate valuationdate asof asofdate", descriptive=True),
    },
)
