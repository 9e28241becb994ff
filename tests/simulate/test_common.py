import inspect

import pytest

import estim


@pytest.mark.parametrize("name", dir(estim.simulate))
def test_every_simulator_takes_its_seed_alike(name):
    simulator = getattr(estim.simulate, name)
    assert inspect.signature(simulator).parameters["seed"].default == 0
    with pytest.raises(estim.InputError, match="seed must be a whole number"):
        simulator(seed=-1)
