"""Remake the README's picture: python docs/welfare.py"""

from pathlib import Path

from matplotlib import pyplot

import estim

DOCS = Path(__file__).parent

study = estim.run(DOCS.parent / "specs" / "gravity.toml")
moved = (study.outcomes["no bloc"].welfare - 1).abs().nlargest(15).index
countries = study.outcomes["no bloc"].welfare[moved].sort_values(ascending=False).index

figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
for ax, scenario in zip(axes, study.outcomes, strict=True):
    study.plot("welfare", scenario=scenario, keep=countries, ax=ax)
    ax.set_xlabel("Change in percent, with its 95% bootstrap interval")
    ax.spines[["top", "right"]].set_visible(False)
figure.suptitle("What is a trade agreement worth? Simulated data: 15 of 40 invented countries")
figure.savefig(DOCS / "welfare.png", dpi=130, metadata={"Software": None})
