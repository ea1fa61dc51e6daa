"""Pictures of one contract or one market, drawn with matplotlib. They need the `study` extra.

Each function draws on the axes `ax`, or on new ones, and returns them. To compare contracts, draw each on the same
axes. Extra keywords go to matplotlib, so `label` and `color` work as usual.

- `boundary` and `reset_levels` show the spot or the fund at which to reset.
- `value` shows the price against the spot.
- `reward`, `reward_slope` and `regimes` show what a reset is worth, and when it can pay.
- `smile` shows implied vols by strike, and the quotes of a fit.
- `surface` shows any result over one or two fields.

Examples:
    >>> import jaxreset as jr
    >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
    >>> ax = None
    >>> for strike in (90, 110):
    ...     contract = jr.Contract("reset_put", strike=strike, expiry=5)
    ...     ax = jr.plot.boundary(contract, market, ax=ax, shade=False, label=f"strike {strike}")
    >>> [line.get_label() for line in ax.lines]
    ['strike 90', 'strike 110']
"""

from jaxreset.plot._boundaries import boundary, reset_levels
from jaxreset.plot._rewards import regimes, reward, reward_slope
from jaxreset.plot._smiles import smile
from jaxreset.plot._values import surface, value

__all__ = ["boundary", "regimes", "reset_levels", "reward", "reward_slope", "smile", "surface", "value"]


def __dir__() -> list[str]:
    return list(__all__)
