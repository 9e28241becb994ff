"""The 19 countries of Ramondo and Rodríguez-Clare (2012), with the sizes and the cost function that the paper prints.

Distances are great circles between the countries' main cities.
"""

import pandas as pd

from estim.replication import oecd_geography, ramondo_rodriguez_clare_published
from estim.replication.ramondo_rodriguez_clare import parameters


def tables():
    worlds = {rho: parameters(rho) for rho in (0.0, 0.5)}

    def by_rho(*names):
        frames = {rho: pd.DataFrame({name: getattr(world, name) for name in names}) for rho, world in worlds.items()}
        return pd.concat(frames, names=["rho"]).reset_index()

    shares = ramondo_rodriguez_clare_published.DATA[["import_share", "inward_mp_share"]]
    return {
        "pairs.csv": oecd_geography.pairs(),
        "countries.csv": by_rho("labor", "technology"),
        "trade_costs.csv": by_rho("trade_cost").query("exporter != importer"),
        "mp_costs.csv": by_rho("mp_cost").query("parent != host"),
        "observed_shares.csv": shares.reset_index(),
    }
