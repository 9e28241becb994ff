"""The printed parameters (Tables 3 to 5) and data moments (Tables 6 to 8) of Allub (2015), for both regions."""

import pandas as pd

from estim.replication import allub_published as published


def region_tables(region):
    parameters, targets = published.parameters(region), published.targets(region)
    return {
        "parameters.csv": published.frame(published.COUNTRIES[region]).reset_index(),
        "trade_costs.csv": parameters.trade_cost.reset_index(),
        "mp_costs.csv": parameters.mp_cost.reset_index(),
        "pair_moments.csv": targets["data"],
        "country_moments.csv": targets["countries"],
    }


def tables():
    regions = {region: region_tables(region) for region in published.REGIONS}
    return {
        name: pd.concat({region: files[name] for region, files in regions.items()}, names=["region"]).reset_index(
            level=0
        )
        for name in regions["europe"]
    }
