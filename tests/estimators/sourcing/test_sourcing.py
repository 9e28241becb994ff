import numpy as np
import pandas as pd
import pytest

import estim
from estim.simulate.sourcing import COEFFICIENTS

TABLES = ("customs", "firms", "products", "countries", "pairs", "sectors")
CELL = ["sector", "product", "parent", "exporter", "year"]


def simulate():
    """Sparse, so that some groups are zero throughout and some rows are singletons."""
    size = {"sectors": 6, "products": 30, "products_per_sector": 9, "countries": 9, "parents_per_sector": 2}
    tables = estim.simulate.sourcing(**size, shipments=0.5, seed=2)
    lone = pd.DataFrame({"product": ["LONE"], "input": "OTHER", "specific": 1})
    record = tables["customs"].iloc[[0]].assign(product="LONE")
    firms = tables["firms"].set_index("firm")
    sector = firms["sector"][record["firm"].item()]
    # In that year only domestic firms import in this sector, so the record is alone in its group.
    affiliates = firms.index[(firms["sector"] == sector) & (firms["parent"] != "HOME")]
    gone = tables["customs"]["firm"].isin(affiliates) & (tables["customs"]["year"] == record["year"].item())
    return tables | {
        "customs": pd.concat([tables["customs"][~gone], record], ignore_index=True),
        "products": pd.concat([tables["products"], lone], ignore_index=True),
    }


@pytest.fixture
def tables():
    return simulate()


@pytest.fixture(scope="module")
def fit():
    return estim.sourcing(**simulate())


@pytest.fixture(scope="module")
def rectangle():
    """The paper's panel, by joins."""
    tables = simulate()
    flows = tables["customs"].merge(tables["firms"]).groupby(CELL, as_index=False)["trade"].sum()
    rows = flows[["sector", "product"]].drop_duplicates()
    for key in CELL[2:]:
        rows = rows.merge(flows[[key]].drop_duplicates(), how="cross")
    rows = rows.merge(flows, how="left").fillna({"trade": 0})
    for name in ("products", "countries", "pairs", "sectors"):
        rows = rows.merge(tables[name].rename(columns={"country": "exporter"}))
    return rows.assign(
        foreign=(rows["parent"] != "HOME") * 1,
        parent_country=(rows["parent"] == rows["exporter"]) * 1,
        cluster=rows["sector"] + rows["year"].astype(str),
    )


@pytest.mark.parametrize(
    ("column", "foreign", "pair_effects", "terms"),
    [
        (1, [0, 1], False, list(COEFFICIENTS)[:6]),
        (2, [0, 1], True, list(COEFFICIENTS)[1:6]),
        (3, [0], False, ["specific", "specific:rule_of_law"]),
        (4, [1], False, ["log(dist)", "specific", "specific:rule_of_law"]),
        (5, [1], True, ["specific", "specific:rule_of_law"]),
    ],
)
def test_each_column_is_pyfixests_on_the_whole_rectangle(fit, rectangle, column, foreign, pair_effects, terms):
    import pyfixest

    ours, rows = fit.fits[column], rectangle[rectangle["foreign"].isin(foreign)]
    assert [term for term in ours.params.index if term in list(COEFFICIENTS)[:6]] == terms
    assert ours.rows["filled"] == len(rows) == ours.rows.iloc[1:].sum()
    effects = [["exporter", "input", "year"], ["parent", "sector", "year"]] + [["parent", "exporter"]] * pair_effects
    for keys in effects * 4:
        groups = rows.groupby(keys)["trade"]
        rows = rows[(groups.transform("sum") > 0) & (groups.transform("size") > 1)]
    theirs = pyfixest.fepois(
        f"trade ~ {' + '.join(ours.params.index)} | {' + '.join(map('^'.join, effects))}",
        rows,
        vcov={"CRV1": "cluster"},
        ssc=pyfixest.ssc(k_adj=False),
        iwls_tol=1e-12,
        iwls_maxiter=50,
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-10),
    )
    assert ours.nobs == len(rows)
    np.testing.assert_allclose(ours.params, theirs.coef()[ours.params.index], rtol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.se()[ours.params.index], rtol=1e-5)


def test_the_panel_gives_the_same_fit_row_by_row(fit):
    again = estim.ppml(fit.formula, fit.panel(), cluster="sector^year")
    assert again.nobs == fit.nobs
    pd.testing.assert_frame_equal(again.tidy(), fit.tidy(), rtol=1e-6)
    assert fit.rows["singleton"] > 0 and fit.dropped.iloc[-1] == "singleton"


def test_the_true_slopes_are_recovered():
    tables = estim.simulate.sourcing(
        products_per_sector=20, countries=25, coefficients={"foreign:specific": 0.5}, seed=0
    )
    fit = estim.sourcing(**tables, specifications=1)
    assert ((fit.params - pd.Series(COEFFICIENTS | {"foreign:specific": 0.5})).abs() < 3.5 * fit.bse).all()
    assert fit.bse.max() < 0.1
    assert 0.55 < (fit.panel()["trade"] == 0).mean() < 0.75


def test_row_order_labels_units_and_split_records_change_nothing(fit, tables):
    halves = tables["customs"].assign(trade=tables["customs"]["trade"] * 1e-6 / 2)
    tables["customs"] = pd.concat([halves, halves])
    names = {"HOME": "MEX", "C01": "ZZZ", "S02": "011", "P03": "0101"}
    other = {name: tables[name].sample(frac=1, random_state=1).replace(names) for name in TABLES}
    again = estim.sourcing(**other, home="MEX")
    for column, each in fit.fits.items():
        pd.testing.assert_frame_equal(again.fits[column].tidy(), each.tidy(), rtol=1e-6)
    assert again.rows.equals(fit.rows)


def test_blank_cells_and_records_that_are_no_imports_are_dropped_and_counted(tables):
    customs, product = tables["customs"], tables["customs"]["product"][10]
    tables["products"].loc[tables["products"]["product"] == product, "specific"] = np.nan
    tables["countries"].loc[tables["countries"]["country"] == "C03", "rule_of_law"] = np.nan
    missing = (customs["product"] == product) | (customs["exporter"] == "C03")
    clean = estim.sourcing(**tables | {"customs": customs[~missing]}, specifications=1)
    extra = customs[~missing].iloc[[1, 2]].assign(exporter=["HOME", "C01"], trade=[5, 0])
    fit = estim.sourcing(**tables | {"customs": pd.concat([customs, extra], ignore_index=True)}, specifications=1)
    assert fit.dropped.index[fit.dropped == "missing"].tolist() == customs.index[missing].tolist()
    assert fit.dropped.iloc[-2:].tolist() == ["domestic", "zero"]
    assert fit.rows["missing"] > 0
    np.testing.assert_allclose(fit.params, clean.params, rtol=1e-6)


def test_a_firm_may_change_hands(fit, tables):
    firms = pd.concat([tables["firms"].assign(year=year) for year in (2008, 2013, 2018)], ignore_index=True)
    firms.loc[(firms["year"] == 2013) & (firms["firm"] == "F001"), "parent"] = "C02"
    customs = tables["customs"].assign(firm=lambda rows: rows["firm"] + rows["year"].astype(str))
    undated = firms.assign(firm=firms["firm"] + firms.pop("year").astype(str))
    dated = undated.assign(firm=undated["firm"].str[:4], year=undated["firm"].str[4:])
    first = estim.sourcing(**tables | {"firms": dated}, specifications=1)
    second = estim.sourcing(**tables | {"firms": undated, "customs": customs}, specifications=1)
    np.testing.assert_allclose(first.params, second.params, rtol=1e-9)
    assert first.nobs > fit.nobs


def test_absent_controls_are_named(tables):
    lean = tables | {"sectors": None, "pairs": tables["pairs"].drop(columns="rta")}
    notes = " ".join(estim.sourcing(**lean, specifications=[4]).notes)
    assert "rta, physical_capital:capital_intensity, human_capital:skill_intensity" in notes


@pytest.mark.parametrize(
    ("table", "edit", "message"),
    [
        ("firms", lambda rows: rows[1:], r"the firm is not in firms.*firm=F001"),
        ("firms", lambda rows: pd.concat([rows, rows[:1]]), r"\(firm\) is repeated"),
        ("firms", lambda rows: rows.assign(parent="HOME"), "Specification 4, on foreign firms, has no rows"),
        ("products", lambda rows: rows[:-1], r"the product is not in products.*product=LONE"),
        ("products", lambda rows: rows.assign(specific=2), r"'specific' must be in \[0, 1\].*product=P01"),
        ("countries", lambda rows: rows[:-1], r"countries has no row for \(exporter=C08, year=2018\)"),
        ("pairs", lambda rows: rows.query("parent != exporter"), r"pairs has no row for \(parent=(C0\d), exporter=\1"),
        ("pairs", lambda rows: rows.assign(dist=0), "'dist' must be above 0"),
        ("sectors", lambda rows: rows.drop(columns="skill_intensity"), "Unknown column 'skill_intensity'"),
        ("customs", lambda rows: rows.assign(trade=-1), "'trade' must be at least 0"),
        ("customs", lambda rows: rows.assign(trade=0), "no positive import"),
        ("home", lambda _: "MEX", "Unknown home 'MEX'"),
        ("specifications", lambda _: [1, 6], "Unknown specification 6"),
        ("cluster", lambda _: "product", "Unknown cluster 'product'"),
    ],
)
def test_bad_input_is_refused_by_name(tables, table, edit, message):
    with pytest.raises(estim.InputError, match=message):
        estim.sourcing(**tables | {table: edit(tables.get(table))})


def test_a_column_can_be_bootstrapped_also_after_saving(fit, tables, tmp_path):
    draws = estim.bootstrap(fit.fits[4], reps=30, seed=1, n_jobs=1)
    assert 0.5 < draws.bse["specific"] / fit.fits[4].bse["specific"] < 2
    fit.save(tmp_path / "fit.json")
    loaded = estim.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary()
    again = estim.bootstrap(loaded.fits[4], reps=30, seed=1, n_jobs=1, data=tables)
    pd.testing.assert_frame_equal(again.draws, draws.draws)


@pytest.mark.parametrize("scheme", ["cluster", "normal"])
def test_a_draw_carries_no_specification_that_was_not_drawn(fit, scheme):
    draws = estim.bootstrap(fit, lambda draw: len(draw.fits), reps=2, seed=1, n_jobs=1, scheme=scheme).draws
    assert (draws.to_numpy() == 1).all()
