"""The loops over pairs in the leverage of three-way gravity, which take numpy and BLAS nearly twice as long."""

from estim.arrays import Floats
from estim.fixed_effects.strips import WIDE, WIDTH
from estim.fixed_effects.views import as_strips, kernel, row, shifted

BROAD = WIDE * 4  # strips of four times the width, whose sums do not wait for each other
COLUMNS = WIDTH * len(BROAD)
TOGETHER = 4  # countries, which use a partner's rows while those are in the cache


@kernel
def add_hessian_products(mu: Floats, totals: Floats, columns: Floats, products: Floats) -> None:
    """Add Σ_j H_ij M_j for each country i, where (H_ij M_j)_t = μ_ijt (M_jt − Σ_s μ_ijs M_js / Σ_s μ_ijs).

    `mu` and its `totals` have a row for each country. M is `COLUMNS` wide, with a row for each partner and year.
    """
    countries, partners = len(totals), len(row(totals, 0))
    years = len(columns) // partners
    columns, products = as_strips(BROAD, (columns, products))
    for first in range(0, countries, TOGETHER):
        for j in range(partners):
            values = shifted(columns, j * years)
            for i in range(first, first + TOGETHER if first + TOGETHER < countries else countries):
                weights, sums, weighted = shifted(row(mu, i), j * years), shifted(products, i * years), 0.0
                for t in range(years):
                    weighted += weights[t] * values[t]
                mean = weighted * (1 / totals[i, j])
                for t in range(years):
                    sums[t] += weights[t] * (values[t] - mean)


@kernel
def pair_leverages(
    own: Floats, partners: Floats, cross: Floats, shares: Floats, roots: Floats, means: Floats, leverages: Floats
) -> None:
    """diag(√μ)(I − 1p′) V (I − p1′) diag(√μ) for each pair of one exporter, where p are the pair's `shares` by year.

    V adds up the four blocks of Q⁻ that the pair enters: the exporter's `own` and the partner's, less the pair's
    block of X and its transpose. `cross` holds this exporter's rows of X, and `means` is room for Vp.
    """
    years = len(own)
    for j in range(len(shares)):
        first, middle = j * years, 0.0
        for t in range(years):
            mean = 0.0
            for s in range(years):
                entry = own[t, s] + partners[first + t, s] - cross[t, first + s] - cross[s, first + t]
                leverages[first + t, s] = entry
                mean += entry * shares[j, s]
            means[t] = mean
            middle += mean * shares[j, t]
        for t in range(years):
            root, shift = roots[j, t], middle - means[t]
            for s in range(years):
                leverages[first + t, s] = root * roots[j, s] * (leverages[first + t, s] + shift - means[s])
