"""The model in changes against a second implementation in levels, and against a worked example."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from estim import counterfactual as cf
from estim.data.grid import Grid

ALPHA, RHO, BETA_O = 0.66, 0.75, 0.6
HQ, RHO_K, THETA = np.array([0.6, 0.4]), np.array([0.8, 0.85]), np.array([4.0, 8.0])
FACTORS = [
    f"{name}_effect" for name in ("domestic_share", "domestic_friction", "investment", "assembly_labor", "factor_price")
]


def economy(trade, maps, lambdas, countries=None, **options):
    """A world with any frictions: each map is the identity on a column of flows. Axes: source, destination, sector."""
    names = [f"C{at}" for at in range(len(trade))]
    grid = Grid(exporter=names, importer=names, sector=["1", "2"])
    flows = grid.long(trade=trade, **{f"logit_{name}": special.logit(values) for name, values in maps.items()})
    world = cf.ChorMa(
        flows,
        countries=pd.DataFrame({"country": names, "income_group": names, **(countries or {})}),
        sectors=pd.DataFrame({"sector": [1, 2], "input_elasticity": 1 / (1 - RHO_K), "x": special.logit(HQ)}),
        **options,
    )
    parameters = cf.ChorMaParameters(
        beta_O=BETA_O,
        theta=dict(zip("12", THETA, strict=True)),
        lambda_=dict(zip(names, lambdas, strict=True)),
        hq_intensity={"x": 1},
        **{name: {f"logit_{name}": 1} for name in maps},
    )
    return world, parameters, grid


def test_worked_example():
    maps = {"mu_h": [[0.8, 0.5], [0.7, 0.4]], "mu_x": [[0.9, 0.6], [0.5, 0.3]], "delta": [[0.4, 0.2], [0.3, 0.1]]}
    given = (
        np.dstack([[[60, 10], [20, 30]], [[40, 15], [10, 25]]]),
        {k: np.dstack([v, v]) for k, v in maps.items()},
        [0.5, 0.8],
    )
    world, parameters, _ = economy(*given, assembly_labor="optimal")
    full = cf.Scenario().set(mu_h=1, mu_x=1)
    outcome = cf.solve(world, parameters, full)
    baseline = outcome.tables["baseline"]
    assert list(outcome.tables["decomposition"]["input_share"][:, "1"]) == pytest.approx(
        [0.71167691, 0.62082971], abs=1e-8
    )
    assert list(baseline["upsilon_bar"]) == pytest.approx([0.75138968, 0.77257108], abs=1e-8)
    assert baseline[["spending", "wage_bill", "deficit"]].to_numpy().ravel() == pytest.approx(
        [1181.1725, 714.69506, 5, 830.92093, 511.52753, -5], rel=1e-7
    )
    expected = [
        [0.90811767, 0.90352841, 0.90519224, 0.99919233, 1.01097202, 1.00811667, 0.99437934, 0.99771022, 1.01031204],
        [1.12837598, 1.13869116, 1.11729004, 1.00100446, 1.07540107, 1.03037297, 0.97630107, 0.98857077, 1.07051427],
    ]
    np.testing.assert_allclose(
        outcome.countries[["wage", "skill_price", "spending", *FACTORS, "welfare"]], expected, atol=1e-8, rtol=0
    )
    for model, scenario, welfare in [
        (economy(*given)[0], full, [1.00774039, 1.05983085]),
        (world, cf.Scenario().scale(trade_cost=0.9), [1.00582304, 1.00444252]),
        (world, cf.Scenario(preset="autarky"), [1 - 0.01097947, 1 - 0.00613566]),
    ]:
        assert list(cf.solve(model, parameters, scenario).welfare) == pytest.approx(welfare, abs=1e-8)


def in_levels(technology, cost, mu_x, mu_h, delta, beta_o, lambdas, eta, labor, skill, deficit, kappa):
    """Solve for w and s from the two factor markets, with no logs and none of the package's shortcuts."""
    beta = np.array([beta_o + delta * (1 - beta_o), beta_o + 0 * delta])
    n_h, n_x, e = RHO_K * HQ * (1 - mu_h), RHO_K * (1 - HQ) * (1 - mu_x), THETA / (1 - lambdas[:, None, None])
    zeta = 1 - n_h - n_x
    z = zeta / (1 - n_h * beta - n_x * (1 - beta))
    by_mode = (z**-zeta * beta**n_h * (1 - beta) ** n_x) ** (e / (RHO_K * (1 - HQ)))
    efficiency, p = by_mode.mean(axis=0) ** (1 / e), by_mode / by_mode.sum(axis=0)
    gx, gh, b = mu_x + (1 - mu_x) * (1 - beta) * z, mu_h + (1 - mu_h) * beta * z, RHO * (1 - ALPHA) * eta

    def state(logs):
        w, s = np.exp(logs).reshape(2, -1)
        terms = technology[:, None] * (cost * w[:, None, None] / efficiency) ** -THETA
        phi = terms.sum(axis=0)
        upsilon = 1 / (terms / phi * p * z).sum(axis=(0, 1))
        bar = 1 - (b / RHO_K * (1 - (1 - RHO_K) * upsilon)).sum(axis=1)
        spending = (w * labor + s * skill + deficit) / (1 - (1 - kappa) * bar)
        trade = b * (1 - HQ) * upsilon * terms / phi * p * gx * spending[:, None]
        services = (b * HQ * upsilon * terms / phi * p * gh).sum(axis=(0, 1, 3)) * spending
        bundle = b * spending[:, None] * s[:, None] ** -HQ * phi ** ((1 - HQ) / THETA) * upsilon ** (1 - 1 / RHO_K)
        welfare = (bar * spending / w) ** ALPHA * (bundle ** ((1 - ALPHA) * eta)).prod(axis=1)
        hired = (kappa * bar * spending + trade.sum(axis=(0, 2, 3))) / (w * labor)
        gaps = np.concatenate([[w @ labor / labor.sum()], hired[1:], services / (s * skill)]) - 1
        return gaps, {"welfare": welfare, "wage": w, "skill_price": s, "spending": spending, "by_mode": trade}

    gaps, solution = state(optimize.root(lambda logs: state(logs)[0], np.zeros(2 * len(labor)), tol=1e-13).x)
    assert np.abs(gaps).max() < 1e-11
    return solution


@pytest.mark.parametrize("closure", ["observed", "wage_bills"])
@pytest.mark.parametrize("rule", ["printed", "optimal"])
def test_changes_equal_the_ratio_of_two_solutions_in_levels(rule, closure):
    rng, shape = np.random.default_rng(1), (4, 4, 2)
    maps, new_maps = ({name: rng.uniform(0.2, 0.9, shape) for name in ("mu_x", "mu_h", "delta")} for _ in range(2))
    cost, shock = 1 + rng.uniform(0.1, 0.5, shape) * (1 - np.eye(4))[:, :, None], rng.uniform(0.9, 1.1, shape)
    deficit, new_deficit = np.array([1, -2, 0.5, 0.5]), np.array([-1, 0, 2, -1.0])
    fixed = {
        "technology": rng.uniform(0.5, 2, (4, 2)),
        "lambdas": rng.uniform(0, 0.8, 4),
        "eta": rng.dirichlet([5, 5], 4),
        "labor": rng.uniform(100, 200, 4),
        "skill": rng.uniform(20, 40, 4),
        "kappa": ALPHA * RHO / (1 - RHO * (1 - ALPHA) if rule == "optimal" else 1),
    }
    old = in_levels(cost=cost, **maps, beta_o=BETA_O, deficit=deficit, **fixed)
    new = in_levels(cost=cost * shock, **new_maps, beta_o=0.5, deficit=new_deficit, **fixed)

    trade, options = old["by_mode"].sum(axis=0), {"assembly_labor": rule, "baseline": closure}
    if closure == "wage_bills":  # only the source shares of flows may count
        trade = trade * rng.uniform(1, 9, (4, 2))
        options["countries"] = {"wage_bill": old["wage"] * fixed["labor"]}
        options["input_shares"] = Grid(country=[f"C{at}" for at in range(4)], sector=[1, 2]).long(
            input_share=fixed["eta"]
        )
    world, parameters, grid = economy(trade, maps, fixed["lambdas"], **options)
    scenario = cf.Scenario().set({name: grid.long(**{name: values}) for name, values in new_maps.items()}, beta_O=0.5)
    scenario = scenario.set(deficit=pd.DataFrame({"country": grid.axes["exporter"], "deficit": new_deficit}))
    outcome = cf.solve(world, parameters, scenario.scale(trade_cost=grid.long(trade_cost=shock)))

    for name in ("welfare", "wage", "skill_price", "spending"):
        np.testing.assert_allclose(outcome.countries[name], new[name] / old[name], rtol=1e-9)
    np.testing.assert_allclose(outcome.countries[FACTORS].prod(axis=1), outcome.welfare, rtol=1e-12)
    flows, total = outcome.flows.set_index(list(grid.keys)).loc[grid.index], new["by_mode"].sum(axis=0)
    np.testing.assert_allclose(flows["trade"], total.ravel(), rtol=1e-8)
    np.testing.assert_allclose(flows["intrafirm_share"], (new["by_mode"][0] / total).ravel(), rtol=1e-9)

    # The shock, and then its reversal from the new flows, cancel.
    after, _, _ = economy(total, new_maps, fixed["lambdas"], assembly_labor=rule)
    back = cf.Scenario().set({name: grid.long(**{name: values}) for name, values in maps.items()}, beta_O=BETA_O)
    back = back.set(deficit=pd.DataFrame({"country": grid.axes["exporter"], "deficit": deficit}))
    reversal = cf.solve(after, parameters.replace(beta_O=0.5), back.scale(trade_cost=grid.long(trade_cost=1 / shock)))
    np.testing.assert_allclose(reversal.welfare * outcome.welfare, 1, rtol=1e-9)
