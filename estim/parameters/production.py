"""What a production-function fit hands on."""

from estim.parameters.base import Parameters, Value, parameter
from estim.results.base import result


@result
class ProductionParameters(Parameters):
    """Mean output elasticities by input and sector ("*" if pooled) and, from factor shares, σ."""

    elasticity: Value = parameter("input", "sector")
    sigma: Value = parameter("sector", within="(1, inf)", optional=True)
