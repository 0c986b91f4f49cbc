import numpy as np
import pytest
from astropy.table import Table
from helpers import COORDS, T_REF, run, slow, vbbl_chain

import mlorbit
from validation.galaxy import MEASURED, prior_of, reference
from validation.galaxy import T_REF as GEOCENTRIC

RUN = (1.5334, -4.8987, "geo")


@pytest.mark.parametrize("case", [x if x == "a" else slow(x) for x in MEASURED])
def test_static_chains_agree_with_genulens(case):
    """Each lacks something else: all but t_e, the parallax, and the angle."""
    rng, count, options = np.random.default_rng(0), 12_000, {}
    if case == "a":
        chain = {"ln_tE": rng.uniform(-2, 7, count)}
    else:
        chain = {"tE": MEASURED[case]["t_e"].rvs(count, rng)}
    if case == "b":
        options = {"theta_e": (0.5, 0.05)}
    elif case == "c":  # flat in north and east, with a likelihood in the size alone
        size, angle = rng.normal(0.35 + 0.02**2 / 0.35, 0.02, count), rng.uniform(0, 6.283, count)
        chain |= {"piN": size * np.cos(angle), "piE": size * np.sin(angle)}
    galaxy = prior_of((*RUN, case))
    found = mlorbit.reweight(chain, "vbbl", galaxy=galaxy, t_ref=GEOCENTRIC, **options)
    expected = reference()[(*RUN, case)]
    for name in ("mass", "d_lens", "d_source", "theta_e", "mu_rel"):
        points = np.quantile(
            found[name], [0.16, 0.5, 0.84], weights=found["weight"], method="inverted_cdf"
        )
        assert points == pytest.approx([expected[name, f"q{k}"] for k in (16, 50, 84)], rel=0.07)
    north, east = ("piN", "piE") if case == "c" else ("pi_e_n", "pi_e_e")
    direction = found["weight"] @ np.exp(1j * np.arctan2(found[east], found[north]))
    assert abs(np.angle(direction / np.exp(1j * np.radians(expected["dir_deg", "mean"])), True)) < 6


@pytest.mark.parametrize("size", [7, 9, 12, 14])
def test_the_command(tmp_path, size):
    np.save(
        tmp_path / "chain.npy", vbbl_chain((20, 20), size) * np.repeat([1, 3, 1], [9, 3, 2])[:size]
    )
    options = "--convention", "vbbl", "--galaxy", "--theta-star", "5.5+-0.4", "--t-ref", T_REF
    files = "-o", tmp_path / "out.ecsv", "--plot", tmp_path / "a.png", "--latex", tmp_path / "a.tex"
    status, _, said = run("reweight", tmp_path / "chain.npy", *options, *files)
    assert status == 2 and "--coords" in said
    status, shown, said = run(
        "reweight", tmp_path / "chain.npy", *options, *files, "--coords", COORDS
    )
    table = Table.read(tmp_path / "out.ecsv")
    assert status == 0 and "GalacticPrior(l=1.533, b=-4.899, t_ref=8689.0" in shown
    assert ("--parallaxsystem" in said) == (size > 7) and ("a" in table.colnames) == (size > 9)
    assert np.nansum(table["weight"] * table["theta_e"]) == pytest.approx(0.47, abs=0.05)
    assert size == 7 or np.nansum(table["weight"] * table["mass"]) == pytest.approx(0.167, abs=0.02)


@pytest.mark.parametrize(
    "options, message",
    [
        (("--galaxy", "--coords", COORDS, "--d-source", "8+-1"), "count a prior twice"),
        (("--galaxy", "--coords", "80 -69"), "holds only for"),
        (("--remnants",), "--remnants needs --galaxy"),
    ],
)
def test_what_is_refused(tmp_path, options, message):
    np.save(tmp_path / "chain.npy", vbbl_chain((30,)))
    status, _, said = run("reweight", tmp_path / "chain.npy", "--convention", "vbbl", *options)
    assert status == 2 and message in said


def test_a_real_chain_that_has_not_explored_its_parallax_is_distrusted(data):
    chain, coords = data / "chains" / "ob03235_2_models.npy", "18:05:16.35 -28:53:42.0"
    found = mlorbit.reweight(chain, "mulensmodel", galaxy=True, coords=coords, theta_star=0.5)
    assert found.record["motion"] == "static" and "too few" in found.warnings[0]
