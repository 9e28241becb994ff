"""Simulated firms in the 18 French industries of Blaum, Lelarge and Peters (2015, online appendix).

Two files here are the appendix's published figures, and are not rebuilt: input_output.csv (Table 15, in percent)
and elasticities.csv (Tables 16 to 18). The firms are simulated at the elasticities of Table 16. The appendix prints
no consumption or export shares, so those of sectors.csv are simulated too.
"""

from pathlib import Path

import pandas as pd

import estim

MANUFACTURING = 0.3  # its share of consumption; the sector S has the rest


def tables():
    published = pd.read_csv(Path(__file__).with_name("elasticities.csv")).query("method == 'shares'")
    simulated = estim.simulate.input_trade(
        firms=1800,
        years=5,
        sectors=published["sector"].tolist(),
        epsilon=2.38,
        sigma=3.83,
        materials_share=published,
        capital_share=published,
        seed=2015,
    )
    industries = simulated["sectors"].assign(group="manufacturing")
    industries["consumption_share"] *= MANUFACTURING
    rest = pd.DataFrame(
        {"sector": ["S"], "consumption_share": 1 - MANUFACTURING, "export_share": 0.0, "group": "other"}
    )
    sectors = pd.concat([industries, rest], ignore_index=True).round(6)

    panel = simulated["data"]
    figures = panel.select_dtypes(float).map(lambda value: float(f"{value:.5g}"))
    return {"firms.csv.gz": panel.assign(**figures), "sectors.csv": sectors}
