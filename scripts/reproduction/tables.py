"""The papers' tables, as Markdown. Each cell is our value, and then the printed one in brackets."""

import numpy as np
import papers

import jaxreset as jr


def _markdown(title: str, columns: dict[str, object], note: str) -> str:
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "\n".join([f"## {title}", "", *(f"| {' | '.join(map(str, row))} |" for row in rows), "", note])


def _beside(ours: object, printed: object, form: str = ".4f") -> list[str]:
    return [f"{one:{form}} ({other:{form}})" for one, other in zip(ours, printed, strict=True)]


def table_1() -> str:
    printed, (floor, market) = papers.TABLE_1, papers.table_1_inputs()
    columns = {"rate": market.rate, "yield": market.dividend_yield}
    for steps in (25, 50, 100):
        columns[f"tree, {steps}"] = _beside(jr.price(floor, market, jr.Binomial(steps)), printed[f"tree_{steps}"])
    columns["closed form"] = _beside(jr.price(floor, market), printed["analytic"])
    columns["critical time"] = _beside(jr.policy(floor, market).tau_max, printed["critical_time"], ".2f")
    columns["put at the money"] = _beside(100 * jr.reward(floor, market, 5), printed["put"])
    note = "Ours, with the printed value in brackets. The critical time of 8.90496 is printed as 8.91."
    return _markdown("Dai, Kwok and Wu, Table 1: shout floors", columns, note)


def table_2(quick: bool = False) -> str:
    printed, inputs = papers.TABLE_2, papers.table_2_inputs()
    methods = {
        "tree_50000": None if quick else jr.Binomial(50_000),
        "tree_1000": jr.Binomial(1000),
        "extrapolated_1000": jr.Binomial(1000, extrapolate=True),
        "recursive_64": jr.RecursiveIntegration(64),
    }
    columns = {name.replace("_", " "): printed[name] for name in ("vol", "rate", "dividend_yield", "strike")}
    columns["our default"] = _beside(jr.price(*inputs), printed["tree_50000"])
    for name, method in methods.items():
        if method:
            columns[name.replace("_", ", ")] = _beside(jr.price(*inputs, method), printed[name])
    note = (
        "Our default stands beside the paper's 50,000 steps. The paper's text extrapolates by the whole change from"
        " 500 steps, as we do, but its column adds a third of it, and has 34.1715 for 34.1751. Our recursive"
        " integration spaces its times evenly in their square root, so it differs within that method's error."
    )
    return _markdown("Dai, Kwok and Wu, Table 2: reset puts", columns, note)


def table_3(quick: bool = False) -> str:
    printed = {name: column[: 1 if quick else None] for name, column in papers.TABLE_3.items()}
    inputs = papers.table_2_inputs(np.linspace(80, 120, 5)[:, None, None], np.array([[1], [3], [5]]))
    tree, recursive = printed["tree_steps"].astype(int), printed["recursive_steps"].astype(int)
    families = {
        "tree": [jr.Binomial(steps) for steps in tree],
        "extrapolated": [jr.Binomial(steps, extrapolate=True) for steps in tree],
        "recursive": [jr.RecursiveIntegration(steps) for steps in recursive],
    }
    exact, columns = jr.price(*inputs), {"tree steps": tree, "recursive steps": recursive}
    for name, methods in families.items():
        errors = [np.sqrt(np.mean((jr.price(*inputs, method) - exact) ** 2)) for method in methods]
        columns[name] = _beside(errors, printed[name], ".1e")
    note = "The paper does not give its spots and expiries, so only the trends compare. The benchmark has the times."
    return _markdown("Dai, Kwok and Wu, Table 3: root mean squared errors", columns, note)


def quoted_figures() -> str:
    def put(**terms: object) -> jr.Contract:
        return jr.Contract("reset_put", strike=1, expiry=1, **terms)

    def market(rate: float, dividend_yield: float) -> jr.Market:
        return jr.Market(spot=1, vol=0.2, rate=rate, dividend_yield=dividend_yield)

    alpha_m, alpha_1 = jr.critical_multiples(market(0.04, 0))
    window = jr.policy(put(strike_multiple=1.147, extension=0.1), market(0.04, 0))
    constants = np.log(jr.boundary(put(rights=[1, 2]), market(0.03, 0.02), 1e-10)) / 0.2e-5
    rows = [
        ("Dai, Kwok and Wu: critical time", jr.policy(put(), market(0.06, 0.02)).tau_max, 5.7121),
        ("Dai, Kwok and Wu: perpetual boundary", jr.policy(put(), market(0.02, 0.06)).perpetual_boundary, 1.5),
        ("Dai and Kwok: alpha_1", alpha_1, 1.18),
        ("Dai and Kwok: alpha_m", alpha_m, 1.15),
        ("Dai and Kwok, Figure 4: tau_1", window.tau_rising + 0.1, 0.2962),
        ("Dai and Kwok, Figure 4: the window opens", window.tau_min, 0.6358),
        ("Dai and Kwok, Figure 4: the window closes", window.tau_max, 2.3771),
        ("Goard: short-time constant, one shout", constants[0], 0.728600109),
        ("Goard: short-time constant, two shouts", constants[1], 0.478602511),
    ]
    names, ours, printed = zip(*rows, strict=True)
    note = "Dai and Kwok's Figure 4 says that its multiple is 1.125, but its numbers are those of 1.147."
    return _markdown("Figures quoted in the texts", {"quantity": names, "value": _beside(ours, printed)}, note)
