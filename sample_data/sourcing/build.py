"""Simulated customs records, whose true slopes are the first column of Table 4 in Espinoza (2023)."""

import estim


def tables():
    records = estim.simulate.sourcing(seed=1)
    files = {f"{name}.csv": records[name] for name in ("firms", "products", "countries", "pairs", "sectors")}
    return files | {"customs.csv.gz": records["customs"]}
