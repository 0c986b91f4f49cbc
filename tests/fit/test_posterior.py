import pickle
import tomllib

import numpy as np
import pytest
from helpers import CONFIG, SCALE, TRUTH, determinant, edit, horizons_text

import mlorbit
from mlorbit import InputError, Posterior
from mlorbit.model.transforms.coordinates import Coordinates
from validation import events, peers


def settings(config, **changes):
    out = tomllib.loads(CONFIG) | {"data": [{"file": str(config.parent / "site.dat")}]}
    out["start"] |= TRUTH._asdict()
    return out | changes


def test_the_value_is_the_prior_less_half_of_a_plain_chi2(config):
    posterior = pickle.loads(pickle.dumps(Posterior(settings(config))))
    values = TRUTH._asdict() | {"t_e": 30.0, "theta_e": 1.0}
    x = np.array([values[name] for name in posterior.names])
    times, mag, error = np.loadtxt(config.parent / "site.dat").T
    p = events.KNOWN | TRUTH._asdict() | SCALE._asdict() | {"t_e": 30.0, "rho": 1e-6}
    engine = peers.native_engine("VBBinaryLensing", events.COORDS, events.T_REF)
    curve = peers.native_curve(engine, mlorbit.convert(p, "s11", "vbbl").values(), times)[0]
    sigma = error * 10 ** (-0.4 * mag) / 1.0857362
    design = np.column_stack([curve, np.ones(len(curve))]) / sigma[:, None]
    chi2 = np.linalg.lstsq(design, 10 ** (-0.4 * mag) / sigma)[1][0]
    assert posterior.chi2(x) == pytest.approx(chi2, abs=0.2)

    others = -np.log(30.0) - np.log(0.1 * np.sqrt(2 * np.pi))  # of t_e and of theta_e
    prior = mlorbit.OrbitPrior().log_prob(TRUTH, SCALE) + others
    assert posterior(x) == pytest.approx(prior - posterior.chi2(x) / 2)
    x[posterior.names.index("gamma_z")] = 50
    assert posterior(x) == -np.inf


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("motion", ["linear", "circular", "keplerian"])
def test_the_samplers_coordinates_carry_their_jacobian(config, motion, physical):
    changes = {"model": {"motion": motion}} | ({} if physical else {"scale": {}})
    model = Posterior(settings(config, **changes)).model
    coordinates = Coordinates(model)
    u = coordinates.of(model.start)

    def parameters(u):
        solution = coordinates.decode(u[None])[0]
        return [solution[name][0] for name in model.names]

    np.testing.assert_allclose(np.abs(parameters(u)), np.abs(model.start))
    expected = np.log(abs(determinant(parameters, u)))
    assert coordinates.decode(u[None])[1][0] == pytest.approx(expected, abs=1e-5)


def test_bounds_priors_and_a_users_term_reach_derived_quantities(config):
    plain = Posterior(settings(config))
    x, found = plain.start, plain.quantities(plain.start)
    assert Posterior(settings(config, bounds={"e": [0.0, 0.2]}))(x) == -np.inf
    change = Posterior(settings(config, priors={"mass": "uniform(0, 4)"}))(x) - plain(x)
    assert change == pytest.approx(-np.log(4))
    (config.parent / "galaxy.py").write_text("def term(p):\n    return -p['d_lens']\n")
    model = {"log_prior": f"{config.parent / 'galaxy.py'}:term"}
    with_term = pickle.loads(pickle.dumps(Posterior(settings(config, model=model))))
    assert with_term(x) - plain(x) == pytest.approx(-found["d_lens"])


@pytest.mark.parametrize("name", ["vbbl", "rtmodel", "pylima", "mulensmodel"])
def test_a_start_in_any_convention(config, name):
    solution = events.KNOWN | TRUTH._asdict() | {"t_e": 30.0, "a_s": 1.2, "rho": 1e-3}
    choice = {"mulens_rotation": "documented"}
    typed = mlorbit.convert(solution, "s11", name, **choice) | choice | {"convention": name}
    expected = Posterior(settings(config, start=solution)).start
    np.testing.assert_allclose(Posterior(settings(config, start=typed)).start, expected)


def test_a_start_from_rtmodel(config, data):
    file = data / "chains" / "LO0000-4.txt"
    changes = {"start": {"file": str(file)}, "fixed": {}, "scale": {}}
    posterior = Posterior(settings(config, model={"motion": "circular"}, **changes))
    start, best = (
        dict(zip(posterior.names, posterior.start, strict=True)),
        np.loadtxt(file, max_rows=1),
    )
    assert (start["s0"], start["gamma_perp"]) == pytest.approx((best[0], -365.25 * best[10]))


def test_sets_that_differ_in_darkening_share_one_curve(config):
    laws, file = (0.2, 0.9, 0.5), str(config.parent / "site.dat")
    sets = [{"file": file, "limb_darkening": u} for u in laws]
    likelihood = Posterior(settings(config, data=sets)).likelihood
    p = events.KNOWN | {"s0": 1.0, "alpha0": 1.0, "t_e": 30.0, "rho": 0.1}
    times, found = likelihood.datasets[0].times, likelihood.fit_fluxes(p).magnification
    assert len(likelihood.signal._views) == 1 and np.ptp(found.reshape(3, -1), axis=0).max() > 0.1
    for rows, u in zip(likelihood.slices, laws, strict=True):
        alone = mlorbit.LightCurve(times, events.COORDS, events.T_REF, limb_darkening=u, exact=True)
        np.testing.assert_allclose(found[rows], alone.magnification(p), atol=2e-3)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("max_steps", "max_step", "did you mean 'max_steps'"),
        ("[sampler]", "[sampling]", "did you mean 'sampler'"),
        ("alpha0 =", "alpha =", "did you mean 'alpha0'"),
        ('"keplerian"', '"kepler"', "did you mean 'keplerian'"),
        ("= 40", '= "40"', "must be a whole number"),
        ("= 40", "= 4 0", "not valid TOML.*line"),
        ("[event]", "version = 2\n[event]", "newer mlorbit"),
        ("t_ref", "#", "needs t_ref"),
        ("s0 =", "#", "lacks s0"),
        ("d_source = 8", "d_source = 8000", "its unit is kpc"),
        ("d_source = 8", "", "takes d_source"),
        ('"site.dat"', '"sight.dat"', "sight.dat: no such file"),
        ('"site.dat"', '"site.dat"\nsatellite = "horizons"', "covers the dates"),
        ("[sampler]", "[bounds]\ne = [1, 0]\n[sampler]", r"must be \[low, high\]"),
    ],
)
def test_a_bad_config_is_named(config, old, new, message):
    (config.parent / "horizons").write_text(horizons_text(1.0))
    with pytest.raises(InputError, match=message):
        Posterior(edit(config, old, new))
