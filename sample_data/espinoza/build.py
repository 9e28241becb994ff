"""Simulated firm records of a small open economy with five manufacturing sectors and seven foreign countries."""

import estim

SECTORS = ["CHEMICALS", "ELECTRONICS", "FOOD", "MACHINERY", "VEHICLES"]


def tables():
    economy = estim.simulate.espinoza(sectors=SECTORS, countries=8, inputs_per_firm=20, firm_records=True, seed=1)
    files = {f"{name}.csv.gz": economy[name].round(3) for name in ("producers", "purchases", "sales")}
    return files | {"input_output.csv": economy["input_output"], "sectors.csv": economy["sectors"].round(3)}
