import dataclasses
import html
import re
import shutil
import subprocess
import sys

import docx
import numpy as np
import pandas as pd
import pytest

import estim
from estim import InputError
from estim.counterfactual.outcome import Outcome
from estim.estimators.fit import Fit

PREAMBLE = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs,makecell,threeparttable}"


def rows(table):
    """The cells of the Markdown table, by the label of their row."""
    lines = [line[2:-2].split(" | ") for line in table.to_markdown().splitlines() if line.startswith("|")]
    return {label: [cell.replace("\\*", "*") for cell in cells] for label, *cells in lines if label}


def made_up(estimates, errors):
    names = list(estimates)
    covariance = pd.DataFrame(np.diag(np.square(errors)), names, names)
    return Fit(params=pd.Series(estimates), covariance=covariance, nobs=1234, dropped=pd.Series(dtype=str))


def world(count):
    names = pd.Index([f"C{number:03}" for number in range(count)], name="country")
    return Outcome(countries=pd.DataFrame({"welfare": np.linspace(0.9, 1.1, count)}, names), residual=0.0)


def test_stars_follow_the_p_values_and_a_small_estimate_is_not_shown_as_zero():
    fit = made_up({"a": 1.64, "b": -1.65, "c": 1.97, "d": 2.58, "e": 3.1e-7}, [1, 1, 1, 1, 1e-8])
    shown = rows(estim.table(fit))
    assert [shown[name][0] for name in "abcde"] == ["1.640", "-1.650*", "1.970**", "2.580***", "3.1e-07***"]
    assert shown["Observations"] == ["1,234"]
    assert rows(estim.table(fit, stars=[0.05], digits=1))["d"] == ["2.6*"]
    assert "*" not in str(estim.table(fit, stars=[]))


def test_fits_side_by_side(fit, panel):
    two_way = estim.log_ols("trade ~ rta + log(dist) | year^exporter + importer^year", panel)
    table = estim.table({"three-way": fit, "OLS": two_way}, labels={"rta": "Agreement", "exporter^importer": "Pair"})
    shown = rows(table)
    assert [float(cell.rstrip("*")) for cell in shown["Agreement"]] == [
        round(each.params["rta"], 3) for each in (fit, two_way)
    ]
    assert f"({fit.bse['rta']:.3f})" in str(table)
    assert shown["log(dist)"][0] == ""
    assert (shown["exporter × year effects"], shown["Pair"]) == (["Yes", "Yes"], ["Yes", "No"])
    assert (shown["Estimator"], shown["Clusters"]) == (["PPML", "OLS in logs"], ["81", ""])
    assert "clustered by exporter × importer in three-way; robust in OLS" in table.to_markdown()


def test_what_is_left_out_is_said(fit):
    absorbed = dataclasses.replace(fit, omitted={"dist": "absorbed"})
    assert rows(estim.table(absorbed))["dist"] == ["omitted"]
    assert "Other terms are not shown" in estim.table(absorbed, keep="rta").to_markdown()


def test_welfare_is_in_percent_with_the_interval_of_its_own_scenario(study):
    first, second = (100 * (study.intervals(name).loc["NA"] - 1) for name in study.outcomes)
    expected = [f"{first.estimate:.3f}", f"[{first.lower:.3f}, {first.upper:.3f}]", f"{second.estimate:.3f}"]
    assert rows(estim.table(study))["NA"][:3] == expected
    assert rows(estim.table(study.outcomes))["NA"] == expected[::2]
    assert "Nothing that is redrawn moves the result of: 0." in estim.table(study).to_markdown()
    wage = study.outcomes["0"].countries.loc["NA", "wage"]
    assert rows(estim.table(study, keep="NA", measure="wage"))["0"][0] == f"{100 * (wage - 1):.3f}"


def test_a_bootstrap_is_in_percent_only_if_asked(fit):
    draws = estim.bootstrap(fit, lambda fit: np.exp(fit.params), reps=5, seed=1, n_jobs=1)
    ratio = np.exp(fit.params["rta"])
    assert rows(estim.table(draws))["rta"][0] == f"{ratio:.3f}"
    assert rows(estim.table([draws, draws], percent=True))["rta"][2] == f"{100 * (ratio - 1):.3f}"


def test_labels_stay_text_in_html_markdown_and_word(study, odd, tmp_path):
    table = estim.table(study, title="<i>a</i>", notes="<u>b</u>", labels={"NA": "NA\x07"})
    page = table.to_html()
    assert not re.search("<(script|b|i|u)>", page + table.to_markdown())
    assert all(name in html.unescape(page) for name in [*odd, *study.outcomes, "<i>a</i>", "<u>b</u>"])
    lines = [line for line in table.to_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {6}
    table.save(tmp_path / "table.docx")
    cells = {cell.text.strip() for each in docx.Document(tmp_path / "table.docx").tables for cell in each._cells}
    assert cells >= {*odd, *study.outcomes}


def test_a_long_or_wide_table_is_split_in_latex_and_loses_nothing():
    text = estim.table([world(200)] * 12, title="All").to_latex(label="tab:all")
    assert len(re.findall(r"\d\.\d{3}", text)) == 200 * 12
    assert text.count(r"\begin{table}") == text.count(r"\addtocounter") + 1 > 6
    assert text.count(r"\label") == 1


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler")
def test_latex_compiles_fits_the_page_and_prints_labels_as_typed(study, fit, odd, tmp_path):
    tables = [estim.table(study, title=study.title), estim.table([fit] * 7, labels={"rta": "*θ -- \\input{x}"})]
    body = "\\clearpage\n".join(each.to_latex() for each in [*tables, estim.table(world(200), title="All")])
    (tmp_path / "paper.tex").write_text(rf"{PREAMBLE}\begin{{document}}{body}\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert not re.search(b"Overfull|too large", log)
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "paper.pdf", "-"]).decode().replace("’", "'")
    assert [name for name in [*odd, "-- \\input{x}", "C000", "C199"] if name not in text] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, study: estim.table([]), "not nothing"),
        (lambda fit, study: estim.table([fit, study]), "not PpmlFit, Study"),
        (lambda fit, study: estim.table(fit, keep="rtaa"), "Did you mean 'rta'"),
        (lambda fit, study: estim.table(fit, stars=[5]), "stars"),
        (lambda fit, study: estim.table(fit, percent=True), "percent_effects"),
        (lambda fit, study: estim.table(fit, labels=["a"]), "labels maps"),
        (lambda fit, study: estim.table(study, measure="welfar"), "Did you mean 'welfare'"),
        (lambda fit, study: estim.table(study, table="sectors"), "Choose from: countries"),
        (lambda fit, study: estim.table(fit).save("table.pdf"), "file ending"),
        (lambda fit, study: estim.table(fit).to_latex(label="a}b"), "LaTeX label"),
    ],
)
def test_bad_input(call, message, fit, study):
    with pytest.raises(InputError, match=message):
        call(fit, study)


def test_the_slow_libraries_wait_until_they_are_used():
    code = (
        "import estim, sys; estim.table, estim.load, estim.run; print({'matplotlib', 'maketables'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
