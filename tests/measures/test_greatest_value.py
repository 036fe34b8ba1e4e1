import pytest

import srn

BOUNDED = "place up = 1\ntimed wear: up ->, delay uniform(1, 2)"


def test_the_greatest_value_of_a_bounded_lifetime_is_not_called_infinite():
    model = srn.loads(BOUNDED).build()
    assert model.total_quantile(1, 0.999).value == pytest.approx(1.999, rel=1e-6)
    assert model.total_quantile(1, 1).value == pytest.approx(2, rel=1e-12)
