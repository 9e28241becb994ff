"""Where domestic firms and foreign affiliates buy their inputs: the regressions of Espinoza (2023, Table 4).

The indices are the paper's: k the buyer's sector, h its parent country, v a product, m the sector that makes it,
j the source and t the year.
"""

from estim.estimators.sourcing.estimator import sourcing

__all__ = ["sourcing"]
