import numpy as np
import pytest

from validation import astrometry
from validation.astrometry import AUTHORS, by_emcee, by_nuts


@pytest.mark.slow
def test_both_forms_agree_and_the_jacobian_matters():
    """Errors of 60 mas make a posterior that a short run can cover."""
    data = astrometry.simulate()
    data = data._replace(errors=10 * data.errors)
    elements, states, without = (
        by_emcee(form, data, 600, 400).samples for form in astrometry.FORMS
    )
    for name in ("ln P", "e", "cos i"):
        mean, sigma = states[name].mean(), states[name].std()
        assert elements[name].mean() == pytest.approx(mean, abs=0.25 * sigma)
    assert without["ln P"].mean() > states["ln P"].mean() + states["ln P"].std()


@pytest.mark.parametrize("sampler", ["emcee", "NUTS"])
@pytest.mark.slow
def test_the_authors_data_give_their_posterior(data, sampler):
    data = astrometry.read_data(data / "hr8799d")
    run = (
        by_emcee("states", data, 1500, 300)
        if sampler == "emcee"
        else by_nuts("states", data, 600, 1)  # 200 draws hold only about ten effective samples
    )
    for name, (mean, sigma) in AUTHORS.items():
        assert np.mean(run.samples[name]) == pytest.approx(mean, abs=0.6 * sigma)
