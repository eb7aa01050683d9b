"""A few of the worlds that `benchmarks.incidents worlds` draws by the thousand."""

import pytest

from benchmarks.random_worlds import result_of

SEEDS = range(24)
# Known faults, of the kinds in docs/explanation/incidents.md. Each must still fail, so that a cure is noticed.
LOSES_MORE = {0}
PEAKS_TOO_HIGH = {0, 2, 7, 21}


@pytest.mark.parametrize("seed", SEEDS)
def test_it_loses_no_more_than_an_hpa_and_stays_within_twice_its_peak(seed):
    result = result_of(seed)
    assert result.loses_more == (seed in LOSES_MORE), result
    assert (result.overshoot > 1) == (seed in PEAKS_TOO_HIGH), result
