"""Figures as printed in Dai, Kwok and Wu, *Optimal shouting policies of options with strike reset right*."""

import numpy as np

import jaxreset as jr


def _table(names: str, rows: list[tuple[float, ...]]) -> dict[str, np.ndarray]:
    return dict(zip(names.split(), np.array(rows).T, strict=True))


# Shout floors, at a spot of 100, a vol of 20% and five years to expiry.
TABLE_1 = _table(
    "rate dividend_yield tree_25 tree_50 tree_100 analytic critical_time put",
    [
        (0.06, 0.00, 6.0259, 6.0263, 6.0264, 6.0264, 2.94, 5.6968),
        (0.06, 0.03, 8.9487, 8.9487, 8.9487, 8.9487, 8.91, 8.9487),
        (0.06, 0.06, 13.1078, 13.1078, 13.1078, 13.1078, np.inf, 13.1078),
        (0.06, 0.12, 23.4209, 23.4209, 23.4209, 23.4209, np.inf, 23.4209),
        (0.10, 0.00, 3.7737, 3.7737, 3.7737, 3.7737, 1.20, 2.2684),
        (0.10, 0.03, 4.5123, 4.5125, 4.5128, 4.5128, 2.26, 3.9464),
        (0.10, 0.06, 6.3537, 6.3537, 6.3537, 6.3537, 5.71, 6.3537),
        (0.10, 0.12, 13.3571, 13.3571, 13.3571, 13.3571, np.inf, 13.3571),
    ],
)
# Reset puts, at a spot of 100 and five years to expiry. The extrapolated 34.1715 is a misprint for 34.1751.
TABLE_2 = _table(
    "vol rate dividend_yield strike tree_50000 tree_1000 extrapolated_1000 recursive_64",
    [
        (0.1, 0.06, 0.03, 95, 3.7974, 3.7971, 3.7972, 3.7975),
        (0.1, 0.06, 0.03, 100, 4.5124, 4.5118, 4.5120, 4.5125),
        (0.1, 0.06, 0.03, 105, 5.4995, 5.4988, 5.4990, 5.4996),
        (0.1, 0.03, 0.06, 95, 15.3583, 15.3570, 15.3571, 15.3605),
        (0.1, 0.03, 0.06, 100, 17.1770, 17.1760, 17.1763, 17.1764),
        (0.1, 0.03, 0.06, 105, 19.7754, 19.7747, 19.7749, 19.7752),
        (0.2, 0.06, 0.03, 95, 12.3779, 12.3776, 12.3776, 12.3782),
        (0.2, 0.06, 0.03, 100, 13.5807, 13.5799, 13.5803, 13.5810),
        (0.2, 0.06, 0.03, 105, 14.9688, 14.9684, 14.9687, 14.9691),
        (0.2, 0.03, 0.06, 95, 24.4384, 24.4376, 24.4377, 24.4382),
        (0.2, 0.03, 0.06, 100, 26.4197, 26.4187, 26.4191, 26.4199),
        (0.2, 0.03, 0.06, 105, 28.7275, 28.7269, 28.7272, 28.7278),
        (0.3, 0.06, 0.03, 95, 21.8264, 21.8261, 21.8264, 21.8270),
        (0.3, 0.06, 0.03, 100, 23.3167, 23.3156, 23.3161, 23.3173),
        (0.3, 0.06, 0.03, 105, 24.9434, 24.9426, 24.9426, 24.9440),
        (0.3, 0.03, 0.06, 95, 34.1756, 34.1746, 34.1715, 34.1762),
        (0.3, 0.03, 0.06, 100, 36.2954, 36.2940, 36.2946, 36.2962),
        (0.3, 0.03, 0.06, 105, 38.6219, 38.6207, 38.6209, 38.6227),
    ],
)
# Root mean squared errors, over spots and expiries that the paper does not give.
TABLE_3 = _table(
    "tree_steps recursive_steps tree extrapolated recursive",
    [
        (1000, 64, 3.7e-3, 2.6e-3, 2.9e-3),
        (2000, 128, 1.7e-3, 1.0e-3, 8.5e-4),
        (4000, 256, 7.4e-4, 4.5e-4, 3.7e-4),
        (8000, 512, 3.3e-4, 1.9e-4, 1.6e-4),
    ],
)


def table_1_inputs() -> tuple[jr.Contract, jr.Market]:
    market = jr.Market(spot=100, vol=0.2, rate=TABLE_1["rate"], dividend_yield=TABLE_1["dividend_yield"])
    return jr.Contract("shout_floor", expiry=5), market


def table_2_inputs(spot: object = 100, expiry: object = 5) -> tuple[jr.Contract, jr.Market]:
    market = jr.Market(spot=spot, **{name: TABLE_2[name] for name in ("vol", "rate", "dividend_yield")})
    return jr.Contract("reset_put", strike=TABLE_2["strike"], expiry=expiry), market
