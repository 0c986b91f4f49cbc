import numpy as np
import pytest
from helpers import KEPLERIAN, SCALE, TRUTH, edit, vbbl_chain, weighted_ks, write_event
from scipy import stats

import mlorbit
from mlorbit import InputError, OrbitPrior, reweight

CHAIN = vbbl_chain((3000,))
PHYSICAL = {"theta_star": (2.0, 0.4), "d_source": (8.0, 1.0)}


def normalised(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def test_a_flat_box_of_states_becomes_the_prior():
    """The whole bound region is in the box, so the elements must follow the prior."""
    rng, scale = np.random.default_rng(0), mlorbit.LensScale(0.5, 2.0)
    s0, sz, alpha0, *velocity = rng.uniform(-1, 1, (6, 400_000))
    s0, sz = 0.9 * (s0 + 1), 1.8 * sz
    state = mlorbit.LensState(s0, sz, *(3.2 * np.array(velocity) / s0), np.pi * alpha0)
    prior = OrbitPrior(a=stats.uniform(1.6, 0.8), e=stats.beta(3, 3, scale=0.5))
    table = state._asdict() | {"old": 3 * np.log(s0)}  # a box in velocity is not one in gamma
    found = reweight(table, "s11", fixed=scale._asdict(), prior=prior, old_prior="old")
    for values, dist in (
        (found["a"], stats.uniform(1.6, 0.8)),
        (found["e"], stats.beta(3, 3, scale=0.5)),
        (np.cos(found["inc"]), stats.uniform(-1, 2)),
        (found["mean_anomaly"], stats.uniform(-np.pi, 2 * np.pi)),
    ):
        assert weighted_ks(values, found["weight"], dist.cdf) < 2 / np.sqrt(found.ess) < 0.06
    assert found.unphysical == pytest.approx(np.isnan(mlorbit.to_elements(state, scale).a).mean())


def test_a_chain_is_flat_in_its_columns_as_stored():
    expected = OrbitPrior().log_prob_vbbl(CHAIN)
    np.testing.assert_allclose(reweight(CHAIN, "vbbl")["weight"], normalised(expected))
    unlogged = np.where(np.isin(np.arange(14), [0, 1, 4, 5]), np.exp(CHAIN.clip(max=9)), CHAIN)
    found = reweight(unlogged, "rtmodel")["weight"]
    np.testing.assert_allclose(found, normalised(expected - CHAIN[:, 0]))


def test_old_priors_and_weights_are_divided_out_and_carried_over():
    base = np.log(reweight(CHAIN, "vbbl")["weight"])
    assert reweight(CHAIN, "vbbl", old_prior=OrbitPrior()).ess == pytest.approx(len(CHAIN))
    found = reweight(CHAIN, "vbbl", old_prior={"a_s": "normal(1, 0.5)"})
    np.testing.assert_allclose(found["weight"], normalised(base + 2 * (CHAIN[:, 13] - 1) ** 2))

    counts = np.arange(len(CHAIN)) % 5 + 1
    columns = ["-", *(name for name in found.columns if name in found.record["parameters"])]
    fortran = np.column_stack([counts * 0, CHAIN, counts])
    found = reweight(fortran, "vbbl", columns=columns, weight_column="-1")
    np.testing.assert_allclose(found["weight"], normalised(base + np.log(counts)))


def test_burn_in_and_thinning_count_steps():
    cube = CHAIN.reshape(100, 30, 14)
    assert np.array_equal(reweight(cube, "vbbl", burn=40, thin=7)["u0"], cube[40::7, :, 2].ravel())
    found = reweight(cube, "vbbl", burn=10, walkers_first=True)
    assert np.array_equal(found["u0"], cube[:, 10:, 2].ravel())


@pytest.mark.parametrize("size", [12, 14])
def test_with_a_scale_each_row_obeys_keplers_third_law(size):
    found = reweight(CHAIN[:, :size], "vbbl", **PHYSICAL)
    good = found["weight"] > 0
    np.testing.assert_allclose(
        (found["a"] ** 3 / found["period"] ** 2)[good], found["mass"][good], 1e-4
    )
    pi_rel = found["theta_e"] * np.hypot(found["piN"], found["piE"])
    np.testing.assert_allclose((1 / found["d_lens"] - 1 / found["d_source"])[good], pi_rel[good])
    np.testing.assert_allclose(
        found["period"][good], reweight(CHAIN[:, :size], "vbbl")["period"][good]
    )


def test_a_linear_chain_gets_orbits_and_a_warning_if_they_curve():
    table = {k: np.full(500, v) for k, v in TRUTH._asdict().items() if k not in ("sz", "gamma_z")}
    options = {"fixed": SCALE._asdict(), "convention": "s11"}
    assert not reweight(table, span=3, **options).warnings
    found = reweight(table, span=100, **options)
    assert "linear model may not hold" in found.warnings[0] and np.std(found["e"]) > 0.1
    with pytest.raises(InputError, match="only with a scale"):
        reweight(table, "s11")


def test_a_fit_of_mlorbits_own_knows_its_prior(tmp_path):
    config = edit(write_event(tmp_path), "[scale]", '[orbit_prior]\ne = "beta"\n[scale]')
    fit = mlorbit.run_fit(config, cores=0, progress=False)
    same = reweight(fit.folder, prior=OrbitPrior(e="beta"))
    np.testing.assert_allclose(same["weight"], 1 / fit.samples["e"].size)
    e = fit.samples["e"].ravel()
    found = reweight(fit.folder, prior=OrbitPrior(e="thermal"))
    np.testing.assert_allclose(
        found["weight"], normalised(np.log(e / stats.beta.pdf(e, 0.867, 3.03)))
    )


def test_smoothing_and_resampling():
    wide = CHAIN.copy()
    wide[:, 9:12] *= np.random.default_rng(0).lognormal(0, 1, (3000, 1))
    raw, smooth = reweight(wide, "vbbl"), reweight(wide, "vbbl", smooth=True)
    assert raw.pareto_k > 0.7 and any("Pareto k" in x and "Refit" in x for x in raw.warnings)
    assert (
        smooth["weight"].sum() == pytest.approx(1)
        and smooth["weight"].max() <= raw["weight"].max() * 1.5
    )
    assert not np.allclose(smooth["weight"], raw["weight"])
    drawn = raw.resample(20_000)
    assert np.mean(drawn["e"]) == pytest.approx(raw["weight"] @ raw["e"], abs=2e-3)
    assert not reweight(CHAIN, "vbbl").warnings


def test_walkers_that_have_not_mixed_are_reported():
    cube = CHAIN.reshape(100, 30, 14).copy()
    cube[:, :15, 12] += 2
    assert "have not mixed" in reweight(cube, "vbbl").warnings[-1]


def test_a_negative_gamma3_is_kept_or_dropped_as_chosen():
    chain = CHAIN[:, :12].copy()
    expected = reweight(chain, "vbbl")["weight"]
    chain[::2, 11] *= -1
    with pytest.raises(InputError, match="--negative-gamma3"):
        reweight(chain, "vbbl")
    np.testing.assert_allclose(
        reweight(chain, "vbbl", negative_gamma3="mirror")["weight"], expected
    )
    assert not reweight(chain, "vbbl", negative_gamma3="drop")["weight"][::2].any()


@pytest.mark.parametrize(
    "chain, options, message",
    [
        (CHAIN, {"convention": None}, "which convention"),
        (CHAIN[:, :9], {}, "no orbital motion"),
        (CHAIN[:, :13], {}, "13 columns without names"),
        (CHAIN, {"convention": "rtmodel"}, "which of them are logarithms"),
        (CHAIN, {"burn": 3000}, "burn must lie"),
        (CHAIN, {"theta_star": 5.5}, "d_source"),
        (CHAIN, {"theta_star": 0.0055, "d_source": 8}, "its unit is uas"),
        (CHAIN, {"prior": OrbitPrior(a="uniform(50, 60)")}, "no sample has any weight"),
        (
            {k: [v] for k, v in KEPLERIAN.items()},
            {"convention": "pylima"},
            "s11 convention|meant to be",
        ),
    ],
)
def test_bad_input_is_named(chain, options, message):
    with pytest.raises(InputError, match=message):
        reweight(chain, **{"convention": "vbbl"} | options)
