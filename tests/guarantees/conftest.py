from dataclasses import replace

import pytest
from policies import TABLE

import jaxreset as jr


@pytest.fixture
def example():
    """A policy and its market, with any of their fields or the holder's changed."""

    def changed(**fields):
        def own(record):
            return replace(record, **{name: fields.pop(name) for name in fields.keys() & vars(record).keys()})

        terms = {"guarantee_fee": 0.01, "other_fees": 0.015, "resets_per_year": 2, "last_reset_age": 70}
        holder = own(jr.Holder(age=62.25, mortality=TABLE, lapse=0.04))
        policy = own(jr.Guarantee(base=100, expiry=8.5, duration=1.5, holder=holder, **terms))
        market = own(jr.Market(spot=105, rate=0.04, vol=0.18))
        assert not fields
        return policy, market

    return changed
