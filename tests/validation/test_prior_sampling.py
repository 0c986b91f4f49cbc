import pytest

from validation.prior_sampling import CASES, VARIANTS, p_values


@pytest.mark.parametrize("case", CASES)
def test_emcee_returns_the_stated_distributions(case):
    assert min(p_values(case, "correct", 1000, 2500).values()) > 0.002


@pytest.mark.parametrize("variant", list(VARIANTS)[1:])
@pytest.mark.parametrize("case", CASES)
def test_each_mistake_shows(case, variant):
    assert min(p_values(case, variant, 500, 2500).values()) < 1e-6
