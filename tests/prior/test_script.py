import numpy as np
import pytest
from helpers import COORDS, MOTIONS, PARALLAX, T_REF, VBBL, determinant, vbbl_chain
from scipy import integrate

import mlorbit
from mlorbit import InputError, LensPrior
from mlorbit.lens.parallax import north_and_east
from mlorbit.lens.parameters import scale_of, state_of
from mlorbit.lens.sky import sky_axes
from mlorbit.lens.state import mu_einstein

GALAXY = mlorbit.GalacticPrior(COORDS, T_REF)
STATIC = {name: x for name, x in MOTIONS["linear"].items() if not name.startswith("gamma")}
# Slow enough to be bound at a Galactic lens's scale.
EVENTS = {"static": STATIC} | {
    motion: {k: x * (0.8 if k.startswith("gamma") else 1) for k, x in values.items()}
    for motion, values in MOTIONS.items()
}


@pytest.mark.parametrize("size", [12, 14])
def test_without_a_galaxy_it_is_the_orbit_prior(size):
    chain = np.abs(vbbl_chain((5, 4), size)) * np.sign(VBBL[:size])
    found = LensPrior("vbbl", size, negative_gamma3="drop").log_prob(chain)
    assert found == pytest.approx(mlorbit.OrbitPrior().log_prob_vbbl(chain))


def with_t_star(p):
    return {"t_star": p["rho"] * p.pop("t_E")} | p


def without_rho_or_u0(p):
    return {"ln_t_star": np.log(p.pop("rho") * p["t_E"]), "t_eff": p.pop("u_0") * p["t_E"]} | p


def fancy(p):
    alpha, t_e = p.pop("alpha"), p.pop("tE")
    p |= {"tEcos": np.cos(alpha) / t_e, "tEsin": np.sin(alpha) / t_e}
    return {f"log_{name}": np.log10(p.pop(name)) for name in ("rho", "separation")} | p


@pytest.mark.parametrize("motion", EVENTS)
@pytest.mark.parametrize(
    "convention, recast",
    [
        ("pylima", dict),
        ("pylima", fancy),
        ("mulensmodel", with_t_star),
        ("mulensmodel", without_rho_or_u0),
        ("vbbl", dict),
    ],
)
def test_each_codes_density_is_the_same_one_by_its_jacobian(motion, convention, recast):
    """Between two lenses, since the densities are not normalised."""
    if (convention, motion) == ("vbbl", "linear"):
        return pytest.skip("the engines have no linear motion")
    options = {"galaxy": GALAXY, "theta_star": (0.8, 0.1), "mulens_rotation": "documented"}
    options |= {"negative_gamma3": "mirror", "parallaxsystem": 1}
    names, found = [name for name in EVENTS[motion] if name not in ("q", "t0")], []
    fixed = {"q": 0.4, "t0": T_REF}

    def theirs(x):
        values = dict(zip(names, x, strict=True)) | fixed
        return recast(mlorbit.convert(values, "s11", convention, mulens_rotation="documented"))

    for factor in (1.0, 1.1):
        x = np.array([EVENTS[motion][name] for name in names]) * factor
        own = LensPrior("s11", names, fixed=fixed, **options).log_prob(x)
        free = [
            k
            for k, value in theirs(x).items()
            if value != theirs(x * np.linspace(1.01, 1.1, len(x)))[k]
        ]
        log_det = np.log(abs(determinant(lambda x, free=free: [theirs(x)[k] for k in free], x)))
        other = LensPrior(convention, list(theirs(x)), **options).log_prob([*theirs(x).values()])
        found.append(other + log_det - own)
    # A static lens keeps its prior on the separation, here flat in the logarithm.
    kept = np.log(1.1) * (motion == "static" and (recast is fancy or convention == "vbbl"))
    assert np.isfinite(found).all() and found[0] == pytest.approx(found[1] + kept, abs=1e-5)


def test_a_static_lens_is_integrated_over_its_angle_and_distance():
    theta_e, d_source = np.geomspace(0.02, 15, 700)[:, None], np.linspace(0.1, 16, 400)
    density = GALAXY.log_prob(t_e=60.0, **PARALLAX, theta_e=theta_e, d_source=d_source, q=0.4)
    expected = integrate.trapezoid(integrate.trapezoid(np.exp(density), d_source), theta_e[:, 0])
    found = LensPrior("s11", list(STATIC), galaxy=GALAXY).log_prob([*STATIC.values()])
    assert found == pytest.approx(np.log(expected), abs=0.03)


def test_a_keplerian_one_is_the_physical_density_with_a_s_in_place_of_the_distance():
    p = EVENTS["keplerian"]
    state, mu, pi_e = state_of(p), mu_einstein(scale_of(p)), np.hypot(*PARALLAX.values())
    theta_e = np.geomspace(0.02, 15, 20_000)

    def distance(a_s):
        r_e = np.cbrt(
            theta_e / (8.144 * pi_e) * 39.476926 / mu_einstein(scale_of(p | {"a_s": a_s}))
        )
        return 1 / (theta_e / r_e - theta_e * pi_e)

    d_source, slope = distance(p["a_s"]), (distance(p["a_s"] + 1e-7) - distance(p["a_s"])) / 1e-7
    scale = mlorbit.LensScale.from_observables(theta_e, pi_e, d_source)
    assert mu_einstein(scale)[d_source > 0] == pytest.approx(mu, rel=1e-3)
    density = mlorbit.OrbitPrior().log_prob(state, scale)
    density += GALAXY.log_prob(t_e=60.0, **PARALLAX, theta_e=theta_e, d_source=d_source, q=0.4)
    expected = np.log(integrate.trapezoid(np.exp(density) * np.abs(slope), theta_e))
    found = LensPrior("s11", list(p), galaxy=GALAXY).log_prob([*p.values()])
    assert found == pytest.approx(expected, abs=0.03)


def test_the_engines_default_parallax_axes_are_turned():
    p = VBBL * np.repeat([1, 5, 1], [9, 3, 2])
    turned = np.array([*p[:7], *north_and_east(*p[7:9], sky_axes(COORDS)[1], T_REF), *p[9:]])
    zero, one = (LensPrior("vbbl", 14, galaxy=GALAXY, parallaxsystem=k) for k in (0, 1))
    assert zero.log_prob(p) == pytest.approx(one.log_prob(turned))
    assert abs(zero.log_prob(p) - one.log_prob(p)) > 0.1


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (("vbbl", 14), {"galaxy": GALAXY}, "parallaxsystem"),
        (("vbbl", 12), {}, "negative_gamma3"),
        (("pylima", 14), {}, "names must list"),
        (("s11", ["t_e", "pi_e_n", "pi_e_ee"]), {"galaxy": GALAXY}, "did you mean 'pi_e_e'"),
        (("s11", list(STATIC)), {}, "no orbital motion"),
        (("s11", list(STATIC)), {"galaxy": mlorbit.GalacticPrior(COORDS)}, "geocentric"),
        (("s11", list(STATIC)), {"galaxy": GALAXY, "d_source": (8, 1)}, "twice"),
    ],
)
def test_what_it_refuses(arguments, options, message):
    with pytest.raises(InputError, match=message):
        LensPrior(*arguments, **options)
