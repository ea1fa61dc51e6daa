"""Contracts a second through the public calls, as ratios to QuantLib."""

import dataclasses

import books
import jax
import jax.numpy as jnp
import numpy as np
import peers

import jaxreset as jr
from measures.timing import instruments, judge, peer_run, qdfp_rate, report, seconds, worst_error

SIZE = 1 << 18
HIGH = jr.Integral("high")


def _rate(name: str, book, size: int = SIZE, method=None, **terms) -> float:
    inputs, sample = book(size, **terms), book(min(size, 4096), **terms)
    rate = size / seconds(lambda: jr.value(*inputs, method) if book is books.terms else jr.price(*inputs, method))
    error = worst_error(jr.value(*sample, method).price, jr.value(*sample, HIGH).price, *sample)
    report(name, f"{rate:>12,.0f} /s  worst error {error:.1e}")
    return rate


def _peers() -> tuple[float, float]:
    contract, market = books.plain(200, kind="shout_call")
    book = dataclasses.replace(contract, expiry=peers.in_days(contract.expiry)), market
    shout, prices = peer_run(lambda: instruments(peers.shout(), True, *book))
    error = worst_error(prices, jr.price(*book, HIGH), *book)
    report("QuantLib's shout engine, default grid", f"{shout:>12,.0f} /s  worst error {error:.1e}")

    american = qdfp_rate()
    fast, exact = (peer_run(lambda p=p: instruments(peers.american(p), False, *book), 1)[1] for p in (False, True))
    error = worst_error(fast, exact, *book)
    report("QuantLib's QdFp engine, fast, American puts", f"{american:>12,.0f} /s  worst error {error:.1e}")
    return shout, american


@jax.jit
def _black_scholes(spot, expiry, rate, dividend_yield, vol):
    share, bond, deviation = spot * jnp.exp(-dividend_yield * expiry), 100 * jnp.exp(-rate * expiry), vol * expiry**0.5
    d1 = jnp.log(share / bond) / deviation + deviation / 2
    return (bond * jax.lax.erfc((d1 - deviation) / 2**0.5) - share * jax.lax.erfc(d1 / 2**0.5)) / 2


def prices() -> None:
    shout, american = _peers()
    contract, market = book = books.plain(SIZE)
    with jax.enable_x64():
        columns = market.spot, contract.expiry, market.rate, market.dividend_yield, market.vol
        limit = SIZE / seconds(lambda: np.asarray(_black_scholes(*columns)))
    report("Black-Scholes in JAX", f"{limit:>12,.0f} /s")

    plain, terms = _rate("Plain book", books.plain), _rate("Terms book", books.terms)
    for name, book_of, size in (("Plain", books.plain, SIZE), ("Terms", books.terms, SIZE // 8)):
        _rate(f"{name} book, fast", book_of, size, jr.Integral("fast"))
        _rate(f"{name} book, fast, float32", book_of, size, jr.Integral("fast", "float32"))
    few = books.terms(SIZE // 8)
    report("Terms book, high", f"{SIZE // 8 / seconds(lambda: jr.value(*few, HIGH), 1):>12,.0f} /s")
    by_rights = {
        rights: _rate(f"Plain book, {rights} rights", books.plain, SIZE if rights <= 16 else 256, rights=rights)
        for rights in (2, 4, 16, 64)
    }
    greeks = SIZE / seconds(lambda: jr.greeks(*book))
    report("All Greeks, plain book", f"{greeks:>12,.0f} /s")
    quotes = jr.price(*book)
    implied = SIZE / seconds(lambda: jr.implied_vol(quotes, *book))
    report("Implied vols, plain book", f"{implied:>12,.0f} /s")
    contracts, markets = books.terms(SIZE // 64)
    ladders = contracts, dataclasses.replace(markets, spot=np.linspace(70, 130, 64)[:, None])
    report("Terms book, in ladders of 64 spots", f"{SIZE / seconds(lambda: jr.value(*ladders)):>12,.0f} /s")

    print()
    judge("Plain book / shout engine", plain / shout, "x", least=500)
    judge("Terms book / shout engine", terms / shout, "x", least=30)
    judge("Four rights / QdFp", by_rights[4] / american, "x", least=3)
    judge("Implied vols, in pricings", plain / implied, "x", most=12)
    one = jr.Contract("reset_put", strike=100, expiry=5), jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
    judge("One scalar price / shout engine", 1 / seconds(lambda: jr.price(*one), 200) / shout, "x", least=1)
    costs = {"Black-Scholes": limit, "All Greeks": greeks} | {f"{n} rights": rate for n, rate in by_rights.items()}
    for name, rate in costs.items():
        report(f"{name}, in pricings", f"{plain / rate:>12,.2f} x")
