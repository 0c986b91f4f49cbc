"""Nested samplers' weights, however they are saved."""

import dynesty
import h5py
import numpy as np
import pytest
from astropy.io import fits
from helpers import ROOT, VBBL

import mlorbit
from mlorbit import InputError

NESTED = dict(np.load(ROOT / "tests/fixtures/surveys/nested.npz"))
SAMPLES, WEIGHTS = NESTED["samples"], NESTED["weights"].astype(float)
NAMES = [x for x in np.load(ROOT / "tests/fixtures/surveys/nested_right.npz") if x != "weights"]
LOGS = np.log(WEIGHTS) - 1234.5


def expected():
    """The weights of the same samples taken as equal, times their own."""
    weights = mlorbit.reweight(SAMPLES, "vbbl")["weight"] * WEIGHTS
    return weights / weights.sum()


def save(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        images = [fits.ImageHDU(x, name=name) for name, x in arrays.items()]
        fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)
    return path


def test_the_medians_of_a_saved_run():
    found = mlorbit.reweight(ROOT / "tests/fixtures/surveys/nested.npz", "vbbl")
    medians = (
        np.quantile(found[x], 0.5, weights=found["weight"], method="inverted_cdf")
        for x in ("period", "e")
    )
    assert list(medians) == pytest.approx([2.66, 0.392], rel=0.002)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".fits", None])
@pytest.mark.parametrize(
    "arrays",
    [
        {"samples": SAMPLES, "logwt": LOGS, "logz": LOGS, "samples_u": SAMPLES * 0},
        {"points": SAMPLES, "log_w": LOGS, "log_l": LOGS},
        {"theta": SAMPLES, "importance_weights": WEIGHTS, "log_weights": LOGS},
    ],
    ids=["dynesty", "nautilus", "both"],
)
def test_weights_beside_an_array_of_samples(tmp_path, suffix, arrays):
    source = save(tmp_path / f"run{suffix}", arrays) if suffix else arrays
    np.testing.assert_allclose(mlorbit.reweight(source, "vbbl")["weight"], expected(), atol=1e-12)


def test_log_weights_in_a_table(tmp_path):
    table = np.column_stack([SAMPLES, LOGS])
    np.savetxt(tmp_path / "run.txt", table, header=" ".join([*NAMES, "ln_weight"]))
    found = mlorbit.reweight(tmp_path / "run.txt", "vbbl")
    np.testing.assert_allclose(found["weight"], expected(), atol=1e-12)


def test_dynestys_own_results_and_their_dump(tmp_path):
    def transform(u):
        return VBBL * (1 + 0.02 * (u - 0.5))

    def log_likelihood(p):
        return -(((p[0] - VBBL[0]) / 0.002) ** 2)

    options = {"nlive": 40, "bound": "none", "sample": "unif", "rstate": np.random.default_rng(0)}
    sampler = dynesty.NestedSampler(log_likelihood, transform, 14, **options)
    sampler.run_nested(dlogz=0.5, print_progress=False)
    np.savez(tmp_path / "run.npz", **sampler.results.asdict())
    for source in (sampler.results, tmp_path / "run.npz"):
        before = mlorbit.reweight(source, "vbbl").before
        np.testing.assert_allclose(before, sampler.results.importance_weights(), atol=1e-12)


@pytest.mark.parametrize(
    "source, options",
    [
        ({"samples": SAMPLES, "w": WEIGHTS}, {}),
        ({"samples": SAMPLES, "arr_1": WEIGHTS / WEIGHTS.sum()}, {}),
        ({"samples": SAMPLES, "weights": WEIGHTS[:100]}, {}),
        (np.column_stack([SAMPLES, WEIGHTS / WEIGHTS.sum()]), {"columns": NAMES}),
        (np.column_stack([SAMPLES, 1 + np.arange(1500) % 4]), {"columns": [*NAMES, "-"]}),
    ],
)
def test_what_may_be_weights_is_named(source, options):
    assert "may hold weights" in " ".join(mlorbit.reweight(source, "vbbl", **options).warnings)


def test_what_is_no_weight_is_not_named():
    found = mlorbit.reweight({"samples": SAMPLES, "log_prob": NESTED["logl"]}, "vbbl")
    assert "weights" not in " ".join(x for x in found.warnings if "Pareto" not in x)


def test_weights_that_disagree_are_refused():
    source = {"samples": SAMPLES, "weights": WEIGHTS, "logwt": LOGS[::-1]}
    with pytest.raises(InputError, match="--weight-column"):
        mlorbit.reweight(source, "vbbl")
    found = mlorbit.reweight(
        source | {"logwt": LOGS, "weights": WEIGHTS[::-1]}, "vbbl", weight_column="logwt"
    )
    np.testing.assert_allclose(found["weight"], expected(), atol=1e-12)


@pytest.mark.parametrize("target", ["mlorbit.base.memory._memory", "numpy.lib.format.read_array"])
def test_a_chain_too_large_for_memory_is_named(tmp_path, monkeypatch, target):
    def exhausted(*_, **__):
        raise MemoryError

    with open(tmp_path / "big.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (6 * 10**7, 14)}
        np.lib.format.write_array_header_1_0(file, header)
    monkeypatch.setattr(target, exhausted if "numpy" in target else lambda: 3e9)
    with pytest.raises(InputError, match="big.npy.*memory.*every tenth sample"):
        mlorbit.reweight(tmp_path / "big.npy", "vbbl")
