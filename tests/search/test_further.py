"""The search for a second source or a third body."""

import numpy as np
import pytest

import mlorbit
from mlorbit.search.blind import coordinates, further_rounds, triples
from validation import further_search
from validation.rival_events import COORDS, LENS, T_REF

FREE = coordinates.STATIC + coordinates.PARALLAX + coordinates.THIRD


@pytest.mark.parametrize(("q", "s3", "q3"), [(0.01, 0.8, 0.003), (3.0, 1.4, 0.02), (0.4, 5.0, 0.5)])
def test_a_triple_lens_has_one_light_curve_under_all_its_names(q, s3, q3):
    lens = LENS | {"q": q, "s3": s3, "q3": q3, "psi": 2.3, "rho": 1e-4}
    curve = mlorbit.LightCurve(T_REF + np.linspace(-80, 80, 60), COORDS, T_REF)
    x = triples.vector_of(lens, T_REF)
    other = triples.exchanged(x)
    assert abs(other[coordinates.LOG_S] - x[coordinates.LOG_S]) > 0.2
    for vector in (x, other, triples.with_nearest_pair(other)):
        found = curve.magnification(coordinates.params_of(vector, FREE, T_REF))
        np.testing.assert_allclose(found, curve.magnification(lens), 2e-3)
    assert triples.with_nearest_pair(other)[coordinates.LOG_S] < np.log(2)


@pytest.mark.parametrize(
    ("days", "darkening", "effort", "is_tried"),
    [(0.1, 0.6, 1, False), (0.1, 0.6, 2, True), (60, 0.6, 1, True), (0.1, 0.0, 1, True)],
)
def test_a_third_body_is_left_out_only_if_its_light_curves_are_slow(
    tmp_path, days, darkening, effort, is_tried
):
    lens = {"s0": 1.0, "q": 1e-3, "u0": 1e-3, "alpha0": 1.0, "rho": 5e-3, "t_e": 20.0, "t0": T_REF}
    times = T_REF + np.linspace(-days, days, 600)
    table = np.column_stack([times, *np.ones((2, 600))])
    np.savetxt(tmp_path / "site.dat", table, header="HJD flux flux_err")
    data = {"file": tmp_path / "site.dat", "limb_darkening": darkening}
    config = {"event": {"t_ref": T_REF}, "data": [data], "model": {"motion": "static"}}
    photometry = mlorbit.Posterior(config | {"start": lens}).as_stated.photometry
    kinds = further_rounds.affordable_kinds(photometry, lens, effort)
    assert kinds == ["second source", "third body"][: 1 + is_tried]


@pytest.mark.slow
def test_the_verdict_says_whether_a_third_body_was_left_out(tmp_path, monkeypatch):
    config = further_search.event("sources", 201, tmp_path)[0]
    assert "not tried" not in mlorbit.run_search(config, cores=0, progress=False).reason
    monkeypatch.setattr(further_rounds, "_TOO_SLOW", -1.0)
    monkeypatch.setattr(further_rounds, "bred_triples", None)
    assert "third body was not tried" in mlorbit.run_search(config, cores=0, progress=False).reason


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("triples", 309), ("sources", 201), ("noisy", 300)])
def test_the_search_names_the_kind_and_reaches_the_truth(kind, seed):
    assert further_search.search(kind, seed)["succeeds"]
