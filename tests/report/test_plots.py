from types import SimpleNamespace

import numpy as np
import pytest
from helpers import PLANET, T_REF, horizons_text
from matplotlib.figure import Figure

import mlorbit
from mlorbit.curve.caustics import caustic_points
from mlorbit.report import light_curve, orbit_plots, trajectory
from mlorbit.report.panels import Panels
from mlorbit.report.windows import Spans, _distinct, _Peak, close_ups

LENS = {"s0": 1.0, "q": 0.6, "u0": 0.05, "alpha0": 0.9, "rho": 0.002, "t_e": 60.0, "t0": T_REF}
TIMES = T_REF + np.linspace(-90, 90, 3000)


def problem(folder, lens=LENS, sets=1, **plots):
    """Exact magnitudes of a source at 19 with a blend at 20; all further sites are 1 fainter."""
    magnification = mlorbit.LightCurve(TIMES).magnification(lens)
    magnitudes, sites = -2.5 * np.log10(magnification * 10**-7.6 + 1e-8), np.arange(3000) % sets
    rows = (
        f"{t},{m + min(k, 1)},0.01,site_{k}"
        for t, m, k in zip(TIMES, magnitudes, sites, strict=True)
    )
    (folder / "a.csv").write_text("\n".join(["hjd,mag,mag_err,site", *rows]))
    config = {"event": {"t_ref": T_REF}, "data": [{"file": folder / "a.csv"}], "plots": plots}
    return mlorbit.Posterior(config | {"model": {"motion": "static"}, "start": lens}).problem


@pytest.mark.parametrize("seed", range(8))
def test_every_crossing_has_a_narrow_close_up(tmp_path, seed):
    rng = np.random.default_rng(seed)
    lens = LENS | {"u0": rng.uniform(-0.08, 0.08), "alpha0": rng.uniform(0, 6.3)}
    lens |= {"s0": rng.uniform(0.8, 1.4), "rho": 10 ** rng.uniform(-3.5, -2.3)}
    spans = close_ups(problem(tmp_path, lens).photometry, lens)
    # A crossing is where the path passes through one of the caustic's points.
    y1, y2, _ = mlorbit.LightCurve(T_REF + np.array([0.0, 1.0])).trajectory(lens)
    start, ahead = y1 + 1j * y2
    days = (caustic_points(lens["s0"], lens["q"], 20_000) - start) / (ahead - start)
    crossings = T_REF + days.real[np.abs(days.imag) < 0.03]
    assert len(crossings) and len(spans) <= 6
    for date in crossings:  # a path along a fold stays on it for days
        on_fold = np.ptp(crossings[np.abs(crossings - date) < 3])
        assert any(a < date < b and b - a < 10 + 3 * on_fold for a, b in spans)


def test_a_cusp_approach_has_a_close_up_and_a_smooth_curve_has_none(tmp_path):
    cusp = LENS | {"s0": 0.6, "q": 1.0, "u0": 0.22, "alpha0": np.pi / 2}
    spans = close_ups(problem(tmp_path, cusp).photometry, cusp)
    assert len(spans) == 1 and np.mean(spans) == pytest.approx(T_REF, abs=0.5)
    smooth = PLANET | {"u0": 0.5, "s0": 0.2, "rho": 1e-3}
    assert light_curve.plot_close_ups(problem(tmp_path, smooth), smooth) is None


def test_a_peak_at_the_edge_of_a_wider_close_up_gets_its_own():
    broad = _Peak(0.14, (7790.0, 7830.0), (7745.0, 7877.0))
    at_the_edge = _Peak(0.12, (7870.0, 7882.0), (7854.0, 7895.0))
    within = _Peak(0.12, (7820.0, 7832.0), (7804.0, 7845.0))
    assert _distinct([within, at_the_edge, broad]) == [broad.span, at_the_edge.span]


def test_a_window_without_data_says_so(tmp_path):
    windows = [[T_REF + 70, T_REF + 80], [T_REF + 100, T_REF + 110]]
    figure = light_curve.plot_close_ups(problem(tmp_path, windows=windows), LENS)
    titles = [axes.get_title("left") for axes in figure.axes[-4::2]]
    assert titles == ["window 1", "window 2 (no data)"]


@pytest.mark.parametrize("verdict", ["detected", "marginal", "ambiguous", "not detected"])
def test_plots_of_the_orbit_give_the_verdict(tmp_path, verdict):
    names = ("a", "period", "e", "inc", "node_binary", "arg_peri", "mean_anomaly", "t_e")
    values = np.random.default_rng(0).uniform(0.1, 0.9, (len(names), 200))
    samples = dict(zip(names, values, strict=True))
    result = SimpleNamespace(
        samples=samples,
        problem=problem(tmp_path),
        detection=SimpleNamespace(verdict=verdict),
        solutions=[0],
    )
    title = orbit_plots.sky_orbits(result).axes[0].get_title()
    assert title.startswith(f"Orbital motion is {verdict}")
    result.samples = {name: samples[name] for name in ("a", "e")}
    assert orbit_plots.corner_plot(result).texts[-1].get_text() == title


def test_a_satellite_is_in_the_trajectory_and_does_not_stretch_a_zoom(tmp_path):
    (tmp_path / "far.txt").write_text(horizons_text(1.0))
    rows = (f"{T_REF + day} {19 - day / 100} 0.01" for day in range(-10, 10))
    (tmp_path / "a.dat").write_text("\n".join(rows))
    near = {"file": tmp_path / "a.dat", "name": "near", "format": "ogle"}
    config = {
        "event": {"t_ref": T_REF, "coords": "17:58:00 -29:00:00"},
        "data": [near, near | {"name": "far", "satellite": tmp_path / "far.txt"}],
        "model": {"motion": "static"},
        "start": LENS | {"pi_e_n": 0.01, "pi_e_e": 0.0},
    }
    photometry, lens = mlorbit.Posterior(config).problem.photometry, LENS | {"pi_e_e": 0.0}
    spans = Spans(photometry, lens | {"pi_e_n": 0.0})
    spans.anomalies = [(T_REF - 2, T_REF + 2)]
    lens |= {"pi_e_n": 3.0}
    axes = trajectory.plot(photometry, {"": lens}, spans).axes[0]
    low, high = axes.viewLim.get_points()
    for line in axes.get_lines()[:2]:
        assert ((low < line.get_xydata()) & (line.get_xydata() < high)).all(axis=1).any()
    caustic = axes.get_lines()[2].get_xydata()
    assert ((low < caustic) & (caustic < high)).all()
    tops = Figure().subplots(2, 2)
    for column, is_zoom in zip(tops.T, (False, True), strict=True):
        Panels(photometry, lens).draw(*column, (T_REF - 2, T_REF + 2), is_zoom)
    assert tops[0, 0].get_ylim()[0] < 1.2 and tops[0, 1].get_ylim()[0] > 2


def test_two_sources_of_unlike_colours_have_their_paths_and_one_curve(tmp_path):
    lens = LENS | {"t0_2": T_REF + 9, "u0_2": 0.05, "rho_2": 0.001, "flux_ratio": 0.2}
    data = []
    for band, times, ratio in (("I", TIMES[::2], 0.2), ("V", TIMES[1::20], 2.0)):
        flux = mlorbit.LightCurve(times, t_ref=T_REF).magnification(lens | {"flux_ratio": ratio})
        np.savetxt(
            tmp_path / band, np.column_stack([times, flux, 0.01 * flux]), header="HJD flux flux_err"
        )
        data.append({"file": tmp_path / band, "band": band, "limb_darkening": 0})
    lens |= {"flux_ratio_V": 2.0}
    config = {"event": {"t_ref": T_REF}, "data": data, "start": lens}
    config |= {"model": {"motion": "static", "source": "binary"}}
    photometry = mlorbit.Posterior(config).problem.photometry
    top, bottom = Figure().subplots(2)
    Panels(photometry, lens).draw(top, bottom, (TIMES[0], TIMES[-1]))
    times, heights = top.containers[1][0].get_data()
    in_i = mlorbit.LightCurve(times, t_ref=T_REF).magnification({k: lens[k] for k in [*lens][:-1]})
    np.testing.assert_allclose(heights.astype(float), in_i, rtol=2e-3)

    axes = trajectory.plot(photometry, {"": lens}, Spans(photometry, lens)).axes[0]
    [path] = [x for x in axes.get_lines() if x.get_label() == "the second source"]
    assert np.nanmin(np.hypot(*path.get_data())) == pytest.approx(0.05, abs=0.002)


def test_points_off_the_axes_are_marked(tmp_path):
    photometry = problem(tmp_path).photometry
    [data] = photometry.datasets
    data.flux[1000] *= 50
    top, bottom = Figure().subplots(2)
    Panels(photometry.with_data([data]), LENS).draw(top, bottom, (TIMES[0], TIMES[-1]))
    for axes in (top, bottom):
        marks = [
            x.get_offsets() for x in axes.collections if len(x.get_offsets()) and x.zorder == 4
        ]
        assert any(
            abs(t - TIMES[1000]) < 1e-6 and y < axes.get_ylim()[1] for x in marks for t, y in x
        )


def test_magnitudes_and_windows(tmp_path):
    window = [2450000 + T_REF + 70, 2450000 + T_REF + 80]
    own = problem(tmp_path, sets=2, magnitudes="a site_1", windows=[window])
    top = light_curve.plot_close_ups(own, LENS).axes[-2]
    assert top.get_xlim() == (T_REF + 70, T_REF + 80) and top.yaxis_inverted()
    for line in top.get_lines():  # the model and both sites, on the second site's scale
        dates, heights = (np.asarray(x, float) for x in line.get_data())
        flux = mlorbit.LightCurve(dates).magnification(LENS) * 10**-7.6 + 1e-8
        assert heights == pytest.approx(1 - 2.5 * np.log10(flux), abs=2e-3)


def test_the_legend_of_150_sets_leaves_room(tmp_path):
    figure = light_curve.plot(problem(tmp_path, sets=150), LENS, LENS | {"q": 0.59})
    figure.draw_without_rendering()
    (legend,), panel = figure.legends, figure.axes[0].get_window_extent()
    box = legend.get_window_extent()
    assert box.y0 >= panel.y1 and box.x0 >= 0 and box.height < panel.height / 2
    assert legend.get_texts()[-1].get_text() == "131 smaller data sets"
    assert sum(len(line.get_xdata()) for line in figure.axes[0].get_lines()[1:]) > 2900


@pytest.mark.parametrize(
    "plots, message",
    [
        ({"windows": [8680, 8690]}, "list of .first date, last date"),
        ({"windows": [[8690, 8680]]}, "must be the later"),
        ({"windows": [[690, 700]]}, "far from the data"),
        ({"magnitudes": "OGLE"}, "magnitudes: data set"),
        ({"magnitudes": 3}, "true, false or the name"),
    ],
)
def test_bad_options(tmp_path, plots, message):
    with pytest.raises(mlorbit.InputError, match=message):
        problem(tmp_path, **plots)
