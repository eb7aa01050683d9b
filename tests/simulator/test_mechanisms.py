"""Each mechanism earns its place: the world that calls for it keeps to a bound with it, and not without."""

import pytest

from benchmarks.mechanisms import MECHANISMS

BOUNDS = {
    "Optimism": 10.5,
    "Small steps down": 5,
    "First guess from CPU use": 5,
    "Change detection": 15,
    "Usual service time": 8,
    "Following a resize": 11,
    "Hidden queue": 5,
    "Saturated workers": 25,
    "Load shedding": 5,
    "Overspend response": 5,
    "Burst reserve": 5,
    "Rounding down": 11.7,
    "Backlog response": 18,
    "Surge": 15.85,
}


@pytest.mark.parametrize("name", MECHANISMS)
def test_the_bound_holds_only_with(name):
    mechanism = MECHANISMS[name]

    def figure():
        return (mechanism.trial(0) + mechanism.trial(1)) / 2

    assert figure() < BOUNDS[name]
    with mechanism.switched_off():
        assert figure() > BOUNDS[name]
