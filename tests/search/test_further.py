"""The search for a second source or a third body."""

import numpy as np
import pytest

import mlorbit
from mlorbit.search.blind import coordinates, triples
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


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("triples", 309), ("sources", 201), ("noisy", 300)])
def test_the_search_names_the_kind_and_reaches_the_truth(kind, seed):
    assert further_search.search(kind, seed)["succeeds"]
