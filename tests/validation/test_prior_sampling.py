import pytest

from validation.prior_sampling import CASES, VARIANTS, p_values


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_emcee_returns_the_stated_distributions(case):
    assert min(p_values(case, "correct", 1000, 2500).values()) > 0.002


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("case", CASES)
def test_each_mistake_drives_the_walkers_off_the_prior(case, variant):
    worst = min(p_values(case, variant, 1000, 300, warm=True).values())
    assert worst > 0.002 if variant == "correct" else worst < 1e-6
