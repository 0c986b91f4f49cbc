"""The stars' relations and the dust, against published figures and other tables."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from scipy import integrate, stats

import mlorbit
from mlorbit.prior.light import mass_luminosity, relations
from mlorbit.prior.light.bands import BANDS, indices
from mlorbit.prior.light.options import read_options
from mlorbit.prior.light.stars import StarLight
from mlorbit.prior.masses import MassFunction
from mlorbit.report.distances import two_peaks
from validation import stellar_fits
from validation.light_events import COORDS, T_REF

DATA = Path(os.environ.get("MLORBIT_TEST_DATA", "none"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="MLORBIT_TEST_DATA is not set")
CLEAR = {"extinction": {"I": 0.0, "V-I": 0.0, "Ks": 0.0}, "system": "Vega"}
LENS = {"mass": 0.5, "q": 0.0, "d_lens": 4.0, "d_source": 8.0}


def stars_of(table, galaxy=None, has_angle=False):
    return StarLight(read_options(table, {}, COORDS, []), galaxy, has_angle)


def radius(source, table=CLEAR):
    mean, sigma = stars_of(table | {"source": source}).radius({"d_source": 8.0})
    return np.exp(mean), sigma


@pytest.mark.parametrize(
    ("source", "log_diameter", "dex"),
    [
        ({"I": 14.4, "V-I": 1.06}, 0.535 + 0.490 * 1.06 - 0.068 * 1.06**2 - 0.2 * 14.4, 0.026),
        ({"I": 18.6, "V-I": 0.7}, 0.542 + 0.378 * 0.7 - 0.2 * 18.6, 0.029),
        ({"H": 13.0, "V-H": 2.4}, 0.532 + 0.076 * 2.4 - 0.2 * 13.0, 0.016),
        ({"K": 18.0, "V-K": 1.6}, 0.517 + 0.0755 * 1.6 - 0.2 * 18.0, 0.016),
        ({"F146": 18.5, "F087-F146": 0.5}, 0.552 + 0.313 * 0.5 - 0.2 * 18.5, 0.022),
    ],
    ids=["Adams, giant", "Adams, dwarf", "Adams, V-H", "Kervella", "PARSEC, Roman"],
)
def test_the_radius_and_its_scatter_are_the_published_ones(source, log_diameter, dex):
    found, sigma = radius(source)
    assert found == pytest.approx(500 * 10**log_diameter, rel=0.04)
    assert sigma / np.log(10) == pytest.approx(dex, rel=0.25)


def test_a_source_like_the_clump_has_the_clumps_radius_behind_any_dust():
    clump = {"I": [16.3, 0.0], "V-I": [2.7, 0.0]}
    found = radius(clump, {"clump": clump})[0]
    assert found == pytest.approx(radius({"I": -0.12 + 14.5, "V-I": 1.06})[0], rel=0.01)


def test_the_reddening_law_is_in_the_error_unless_the_reddening_was_measured():
    source = {"I": 17.0, "V-I": 2.3}
    by_law = radius(source, {"extinction": {"V": 3.0}})
    measured = radius(source, {"extinction": {"V": 3.0, "I": 1.64}})
    assert by_law[0] == pytest.approx(measured[0], rel=0.02) and by_law[1] > 1.8 * measured[1]


def test_ab_magnitudes_give_the_same_star():
    vega = radius({"F087": 19.0, "F146": 18.5})[0]
    ab = radius({"Z087": 19.48, "W149": 19.53}, CLEAR | {"system": "AB"})[0]
    assert ab == pytest.approx(vega)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ({"I": 14.0, "V-I": 2.2}, "outside the range of the relation for giants"),
        ({"I": 19.0, "V-I": -1.5}, "outside the range of any star"),
        ({"I": 19.0, "V": 19.7, "H": 21.0}, "outside the range of any star"),
        ({"I": 22.0, "V-I": 2.2}, None),
        ({"I": 14.0, "V-I": 1.6}, None),
    ],
)
def test_only_a_colour_outside_its_range_draws_a_warning(source, said):
    found = stars_of(CLEAR | {"source": source}).colour_warnings({})
    assert said in found[0] if said else not found


def test_the_likelihood_is_a_density_in_the_logarithm_of_the_radius():
    table = {"clump": {"I": 16.0, "V-I": 2.2}, "source": {"I": [17.5, 0.1], "V-I": [2.1, 0.1]}}
    galaxy, logs = mlorbit.GalacticPrior(COORDS), np.linspace(-1, 3, 800)
    density = np.exp(stars_of(table, galaxy).likelihood(LENS | {"theta_star": np.exp(logs)})[0])
    whole = np.exp(stars_of(table, galaxy, has_angle=True).likelihood(LENS)[0])
    assert integrate.trapezoid(density, logs) == pytest.approx(whole)


def test_a_clump_giant_is_put_at_the_clumps_distance():
    clump, distances = {"I": 16.0, "V-I": 2.2}, np.linspace(2, 15, 131)
    stars = stars_of({"clump": clump, "source": clump}, mlorbit.GalacticPrior(COORDS), True)
    weights = stars.likelihood(LENS | {"d_source": distances})[0]
    assert distances[weights.argmax()] == pytest.approx(7.94, abs=0.3)


def test_the_relation_is_manns_and_never_turns_back():
    absolute = np.linspace(4.5, 9.4, 20)
    terms = (-0.642, -0.208, -8.43e-4, 7.87e-3, 1.42e-4, -2.13e-4)
    masses = 10 ** np.polynomial.polynomial.polyval(absolute - 7.5, terms)
    found = mass_luminosity.BUILT_IN(masses, indices(["Ks"]))[:, 0]
    assert np.abs(found - absolute).max() < 0.2
    assert np.all(np.diff(mass_luminosity.BUILT_IN.table) < 0)


@needs_data
def test_other_relations_lie_within_the_scatter():
    masses, bands = np.linspace(0.2, 0.9, 15), [*range(len(BANDS))]
    ours, sigmas = mass_luminosity.BUILT_IN(masses, bands), mass_luminosity.scatter(masses, bands)
    parsec = stellar_fits.isochrone(DATA, "thin5_p0p00")
    theirs = np.array([np.interp(masses, parsec["mass"], parsec[band]) for band in BANDS]).T
    assert np.abs((theirs - ours) / sigmas).max() < 2
    notes, file = [], DATA / "mass_luminosity" / "MLemp.dat"
    own = read_options(CLEAR | {"mass_luminosity": file}, {}, COORDS, notes).relation
    assert own(np.array(0.5), indices(["Ks"])) == pytest.approx(5.73, abs=0.01) and not notes
    assert 0.1 < np.abs((own(masses, bands) - ours) / sigmas).max() < 2


def test_the_dark_share_is_that_of_the_galactic_models_white_dwarfs():
    masses = np.array([0.3, 0.55, 0.65, 0.8, 1.0])
    with np.errstate(invalid="ignore"):
        living, every = (np.exp(MassFunction(None, x)(masses))[:, -1] for x in (False, True))
    np.testing.assert_allclose(mass_luminosity.dark_share(masses), 1 - living / every, atol=0.07)


def test_the_lens_is_both_bodies_behind_their_share_of_the_dust():
    stars = stars_of({"extinction": {"I": 2.0}, "remnants": False})
    one, two = (stars.lens.fluxes(LENS | x, ["I"])[0] for x in ({}, {"mass": 1.0, "q": 1.0}))
    length = 0.164 / np.sin(np.radians(2.40))
    dust = 2.0 * (1 - np.exp(-4 / length)) / (1 - np.exp(-8 / length))
    expected = mass_luminosity.BUILT_IN(0.5, [1]) + 5 * np.log10(400) + dust
    assert -2.5 * np.log10(one[0]) == pytest.approx(expected, abs=0.01)
    assert two == pytest.approx(2 * one)


@pytest.mark.parametrize("key", ["lens", "blend"])
def test_the_likelihood_of_the_lens_follows_the_scatter(key):
    stars = stars_of(CLEAR | {key: {"Ks": [18.7, 0.05]}, "remnants": False})
    masses = np.linspace(0.35, 0.65, 7)
    expected = mass_luminosity.BUILT_IN(masses, [7])[:, 0] + 5 * np.log10(400)
    sigmas = (expected - 18.7) / np.hypot(0.22, 0.05)
    wanted = stats.norm.logcdf(sigmas) if key == "blend" else -(sigmas**2) / 2
    np.testing.assert_allclose(stars.likelihood(LENS | {"mass": masses})[0], wanted, 0.12, 0.1)


def test_remnants_and_brown_dwarfs_pass_a_limit_that_a_star_does_not():
    table, lenses = CLEAR | {"blend": {"I": 25.0}}, LENS | {"mass": np.array([0.02, 0.35, 0.6, 8])}
    chances = np.exp(stars_of(table).likelihood(lenses)[0])
    np.testing.assert_allclose(chances, [1, 0, 0.5, 0.99], atol=0.01)
    assert np.exp(stars_of(table | {"remnants": False}).likelihood(lenses)[0])[1:].max() < 1e-6


def test_a_brown_dwarf_cannot_be_a_bright_lens():
    stars = stars_of(CLEAR | {"lens": {"I": [20.0, 0.05]}})
    assert stars.likelihood(LENS | {"mass": np.array([0.01, 0.05, 0.07])})[0].max() < -15


def test_limb_darkening_is_that_of_published_sources():
    # The Sun's, and that which Tsapras et al. (2014) took for OGLE-2012-BLG-0406.
    assert relations.limb_darkening("V", 0.7) == pytest.approx(0.65, abs=0.04)
    assert relations.limb_darkening("I", 1.06) == pytest.approx(0.53, abs=0.06)


def test_a_measured_source_motion_is_bayes_rule():
    """Averaged over the model's own sources, it changes nothing."""
    event = {"t_e": 25.0, "pi_e_n": 0.1, "pi_e_e": 0.05, "theta_e": 0.4, "d_source": 8.2}

    def density(north, east, sigma):
        motion = {"north": (north, sigma), "east": (east, sigma)}
        return mlorbit.GalacticPrior(COORDS, T_REF, source_motion=motion).log_prob(**event)

    plain = mlorbit.GalacticPrior(COORDS, T_REF).log_prob(**event)
    assert density(-5, -3, 99) == pytest.approx(plain, abs=0.01)
    # This lens moves at (5.2, 2.6) mas/yr from the source, and the disk's stars at about (0, 1).
    assert density(-6.5, -3, 0.3) > plain > density(3, 4, 0.3) + 3


def test_two_peaks_are_claimed_only_where_there_are_two():
    rng, weights = np.random.default_rng(0), np.ones(300)
    for draw in (rng.standard_normal, rng.random, rng.standard_exponential):
        assert sum(bool(two_peaks(draw(300), weights, 300)) for _ in range(100)) <= 2
    near, far = two_peaks(np.append(rng.normal(3, 0.7, 90), rng.normal(7, 0.5, 210)), weights, 300)
    assert [near["distance"], far["distance"], near["share"]] == pytest.approx([3, 7, 0.3], abs=0.4)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("mass,", "age,", "needs a column titled mass"),
        ("0.5,10.1", "0.5,", "line 4"),
        ("0.3,", "0.5,", "each in one row only"),
        ("V,I", "Imag,I", "two columns for I"),
    ],
)
def test_a_table_of_ones_own_is_used_or_else_its_fault_is_named(tmp_path, old, new, said):
    file, notes = ROOT / "tests" / "fixtures" / "inputs" / "magnitudes_by_mass.csv", []
    table = CLEAR | {"lens": {"H": 19.0}, "mass_luminosity": file}
    own = read_options(table, {}, COORDS, notes).relation
    np.testing.assert_allclose(own(np.array(0.5), indices(["V", "Ks"])), [10.1, 5.7], atol=0.01)
    assert "lacks H" in notes[0] and own(np.array(0.02), indices(["I"])) > 25
    (tmp_path / "own.csv").write_text(file.read_text().replace(old, new))
    with pytest.raises(mlorbit.InputError, match=said):
        read_options(table | {"mass_luminosity": tmp_path / "own.csv"}, {}, COORDS, notes)
