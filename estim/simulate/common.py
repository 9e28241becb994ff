"""What the simulators share: their seed, their invented names and their noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estim.arrays import Floats
from estim.errors import InputError, require_count


def generator(seed: int | None) -> np.random.Generator:
    """None gives other data on each call."""
    if seed is not None:
        require_count("seed", seed, 0)
    return np.random.default_rng(seed)


def numbered(prefix: str, count: int, digits: int = 1) -> list[str]:
    """C01 to C12: padded to at least `digits`, and so that they sort in their order."""
    return [f"{prefix}{number + 1:0{max(len(str(count)), digits)}}" for number in range(count)]


def sector_names(sectors: Any, digits: int = 1, taken: Sequence[str] = ()) -> list[str]:
    """From the number of sectors, or from their names."""
    if not isinstance(sectors, list | tuple):
        require_count("sectors", sectors)
        return numbered("S", sectors, digits)
    if not sectors or len({*sectors, *taken}) < len(sectors) + len(taken):
        others = f" other than {' and '.join(taken)}" if taken else ""
        raise InputError(f"sectors must be distinct names{others}, not {sectors!r}.")
    return list(sectors)


def noise_factors(noise: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Lognormal with a mean of one. `noise` is the standard deviation of their log."""
    return rng.lognormal(-(noise**2) / 2, noise, shape)
