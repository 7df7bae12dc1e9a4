import pytest

from hpcevo.cli.screen import time_left

HOUR = 3600


def test_a_costly_first_generation_does_not_overturn_the_estimate():
    assert time_left(elapsed=240, share=0.003, expected=4 * HOUR) == pytest.approx(4 * HOUR, 0.2)


@pytest.mark.parametrize("estimate", [HOUR / 2, 2 * HOUR])
def test_the_real_pace_overturns_a_wrong_estimate(estimate):
    assert time_left(HOUR / 2, 0.5, estimate) == pytest.approx(HOUR / 2, 0.2)
