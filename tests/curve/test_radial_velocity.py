import numpy as np
import pytest
from helpers import T_REF, orbits

import mlorbit
from mlorbit.curve.radial_velocity import relative_velocity


def test_it_agrees_with_the_uncompiled_prediction():
    _, scale, state = orbits(300)
    dates, event = T_REF + np.array([-900.0, 0, 33, 4000]), {"q": 0.4, "t_ref": T_REF}
    params = state._asdict() | scale._asdict() | event
    found = relative_velocity(params, dates)
    for date, own in zip(dates, found.T, strict=True):
        one, two = mlorbit.predict(state, scale, date, theta_e=1, pi_e_n=0.1, pi_e_e=0, **event)
        assert own == pytest.approx(two.radial_velocity - one.radial_velocity, rel=1e-7, abs=1e-8)
    assert np.isnan(relative_velocity(params | {"mass": 1e-9 * scale.mass}, dates)).all()
