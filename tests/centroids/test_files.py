"""Files of centroids as they are downloaded, and the slips that must not pass in silence."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table

import mlorbit
from mlorbit.data.readers.centroids import read_centroids
from mlorbit.fit.centroid_checks import reading_warnings
from validation import centroid_fits
from validation.centroids import COORDS

TIMES = 9000 + 5.0 * np.arange(20)
NORTH, EAST, ONES = np.sin(TIMES) * 30, np.cos(TIMES) * 20 + 4, np.ones(20)
PLACES = SkyCoord(COORDS, unit=("hourangle", "deg")).spherical_offsets_by(
    EAST * units.mas, NORTH * units.mas
)
RA, DEC = PLACES.ra.deg, PLACES.dec.deg


def read(folder, header, columns, **keys):
    np.savetxt(folder / "c.dat", np.transpose(columns), "%.16g", header=header)
    return read_centroids(folder / "c.dat", coords=COORDS, **keys)[0]


@pytest.mark.parametrize(
    ("header", "columns", "keys"),
    [
        ("", [TIMES, NORTH, ONES, EAST, 2 * ONES], {}),
        ("HJD dRA dRA_err dDec dDec_err", [TIMES, EAST, 2 * ONES, NORTH, ONES], {}),
        (
            "time north(arcsec) err east(arcsec) err",
            [TIMES, *np.array([NORTH, ONES, EAST, 2 * ONES]) / 1e3],
            {},
        ),
        ("Mag err HJD Dec errDec RA errRA", [ONES, ONES, TIMES, NORTH, ONES, EAST, 2 * ONES], {}),
        ("", [ONES, ONES, TIMES, NORTH, ONES, EAST, 2 * ONES], {}),
        ("HJD ra dec ra_err dec_err", [TIMES, RA, DEC, 2 * ONES, ONES], {}),
        ("HJD ra dec ra_err dec_err", [TIMES, RA, DEC, 2 * ONES / 3.6e6, ONES / 3.6e6], {}),
        (
            "HJD ra dec ra_err[arcsec] dec_err[arcsec]",
            [TIMES, RA, DEC, 2e-3 * ONES, 1e-3 * ONES],
            {},
        ),
        ("HJD ra dec ra_err dec_err", [TIMES, EAST, NORTH, 2 * ONES, ONES], {"unit": "mas"}),
    ],
)
def test_every_layout_gives_the_same_offsets(tmp_path, header, columns, keys):
    found = read(tmp_path, header, columns, **keys)
    assert found.values == pytest.approx(np.array([NORTH, EAST]), abs=1e-4)
    assert found.errors == pytest.approx(np.array([ONES, 2 * ONES])) and not found.notes


@pytest.mark.parametrize(
    ("header", "columns", "keys", "message"),
    [
        ("HJD ra dec ra_err dec_err", [TIMES, DEC, RA, ONES, ONES], {}, "not degrees within"),
        ("HJD ra dec ra_err dec_err", [TIMES, RA / 15, DEC, ONES, ONES], {}, "not degrees within"),
        ("HJD x y", [TIMES, NORTH, EAST], {}, "does not say which columns"),
        ("", [ONES, -2 * ONES, TIMES, NORTH, ONES, EAST, ONES], {}, r"\[\[astrometry"),
        ("", [TIMES, NORTH, ONES, EAST, ONES], {"bin_days": 30.0}, "at least 16"),
        ("", [TIMES, NORTH, ONES, EAST, ONES], {"jitter": "big"}, "jitter must be"),
    ],
)
def test_refusals(tmp_path, header, columns, keys, message):
    with pytest.raises(mlorbit.InputError, match=message):
        read(tmp_path, header, columns, **keys)


def test_gaia_s_four_formats_give_esa_s_star(data, tmp_path):
    sets = []
    for form in ("csv", "ecsv", "fits", "xml"):
        file = data / "gaia_dr4_format" / f"epoch_astrometry.{form}"
        problem = mlorbit.Posterior(centroid_fits.gaia_config(file, tmp_path)).problem
        sets.append(problem.centroids[0].bins.values)
        assert len(problem.centroids[0].times) == 672 and sets[-1] == pytest.approx(
            sets[0], abs=1e-5
        )
    assert any("parallax factors are not" in note for note in problem.notes)
    rows, parallaxes = [], np.linspace(3.0, 3.14, 300)
    for parallax in parallaxes:
        lens = problem.model.curve_parameters(problem.model.params(np.array([1 / parallax])))
        (value, _), drawn = problem.centroids[0].evaluate_recording(lens, False)
        rows.append(drawn | {"parallax": parallax, "weight": value})
    table = Table(rows)
    weights = np.exp(table["weight"] - table["weight"].max())
    for name, wanted in centroid_fits.ESA.items():
        mean, sigma = (
            np.average(table[name], weights=weights),
            np.cov(table[name], aweights=weights) ** 0.5,
        )
        assert abs(mean - wanted) < sigma < 0.014, name


def test_rtmodel_s_single_lens(data, tmp_path):
    config = centroid_fits.rtmodel_config(data, tmp_path)
    config["start"] |= {"u0": 0.0999, "t_e": 36.991, "t0": 11510.8592}
    problem = mlorbit.Posterior(config).problem
    found = problem.centroids[0].free_fit(problem.with_fluxes(problem.starting_curve()), 0.148)
    assert abs(found.angle) == pytest.approx(1.55, abs=0.02) and 0.02 < found.error < 0.06


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x, None),
        (lambda x: x[:, [0, 3, 4, 1, 2]], "would fit better"),
        (lambda x: x * [1, 1, 1, -1, 1], "east had the other sign"),
        (lambda x: x * [1, 1e3, 1e3, 1e3, 1e3], "`unit`"),
        (lambda x: x * [1, 1e-3, 1e-3, 1e-3, 1e-3], '`unit` "arcsec"'),
    ],
)
def test_swapped_axes_and_wrong_units_are_named(config, change, message):
    file = config["centroids"][0]["file"]
    np.savetxt(file, change(np.loadtxt(file)))
    problem = mlorbit.Posterior(config).problem
    found = problem.notes + reading_warnings(problem, problem.starting_curve())
    assert message in " ".join(found) if message else not found


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({"data": "other"}, {}, "data set 'other' is unknown"),
        ({"blend": "all"}, {}, "blend 'all' is unknown"),
        ({"flux_ratio": "light"}, {}, r"needs a \[light\] table"),
        ({"flux_ratio": -1}, {}, "flux_ratio must be"),
        ({"blend_ratio": [1, 2]}, {}, "blend_ratio must be a number"),
        ({}, {"scale": {}}, "centroids need a scale"),
    ],
)
def test_refusals_of_a_table(config, keys, tables, message):
    with pytest.raises(mlorbit.InputError, match=message):
        mlorbit.Posterior(config | tables | {"centroids": [config["centroids"][0] | keys]})


@pytest.mark.parametrize("excess", ["-inf", "inf", "-1e200"])
def test_a_wild_excess_noise_is_refused(tmp_path, excess):
    header = (
        "obs_time_tcb,obs_time_bary_corr,centroid_pos_al,centroid_pos_error_al,scan_pos_angle,"
        "parallax_factor_al,used_by_agis_al,agis_source_excess_noise"
    )
    rows = [
        f"2.{k}e17,1e9,1.{k},0.2,{k},0.5,true,{excess if k == 23 else 0.1}" for k in range(10, 30)
    ]
    (file := tmp_path / "gaia.csv").write_text("\n".join([header, *rows]))
    with pytest.raises(mlorbit.InputError, match="gaia.csv"):
        read_centroids(file, coords=(268.0, -29.0))
