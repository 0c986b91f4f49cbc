import functools
import shutil

import numpy as np
import pytest
from helpers import ROOT, edit, run, slow

import mlorbit
from mlorbit import InputError


def fit(config, **options):
    return mlorbit.run_fit(config, cores=0, progress=False, **options)


def define(body, **scope):
    exec(f"def f(p):\n    return {body}", scope)
    return scope["f"]


def scaled(width, p):
    return -p["d_lens"] / width


@pytest.mark.parametrize(
    "first, second",
    [
        slow(define("-p['d_lens']"), define("-2 * p['d_lens']")),
        (define("0.0"), define("0.0 if p['mass'] < 100 else -1e9")),  # the same at every step
        slow(
            define("-1e9 * (p['mass'] > top)", top=100), define("-1e9 * (p['mass'] > top)", top=200)
        ),
        (define("-p['d_lens'] * w[0]", w=[1.0]), define("-p['d_lens'] * w[0]", w=[2.0])),
        slow(functools.partial(scaled, 1.0), functools.partial(scaled, 2.0)),
    ],
    ids=["body", "far cut", "constant", "mutable", "partial"],
)
def test_a_changed_prior_function_is_noticed(config, first, second):
    fit(edit(config, "max_steps = 40", "max_steps = 10"), log_prior=first)
    with pytest.raises(InputError, match="log_prior changed"):
        fit(config, log_prior=second)
    assert fit(edit(config, "max_steps = 10", "max_steps = 20"), log_prior=first).steps == 20


def test_a_renamed_data_set_resumes_and_a_darkened_one_does_not(config):
    fit(edit(config, "max_steps = 40", "max_steps = 10"))
    assert fit(edit(config, "[model]", 'name = "new"\n[model]')).steps == 10
    with pytest.raises(InputError, match=r"\[data\] changed"):
        fit(edit(config, "[model]", "limb_darkening = 0.5\n[model]"))


def test_a_stored_fit_whose_file_is_now_read_otherwise_is_left_alone(inputs):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format_1" / "mixed_fit", "mixed_fit")
    before = (inputs / "mixed_fit" / "chain.h5").read_bytes()
    edit(inputs / "mixed.toml", "max_steps = 200", "max_steps = 2")
    status, _, said = run("fit", "mixed.toml")
    assert status == 2 and "mixed.csv is now read as one data set for each site" in said
    assert (inputs / "mixed_fit" / "chain.h5").read_bytes() == before
    assert fit(edit(inputs / "mixed.toml", "[start]", "split_by = []\n[start]")).steps == 2


@pytest.mark.slow
def test_a_short_chain_prints_no_diagnostics(config):
    status, shown, said = run("fit", edit(config, "max_steps = 40", "max_steps = 12"), "--quiet")
    assert status == 0 and "too short for diagnostics" in said
    row = next(line for line in shown.splitlines() if line.startswith("s0 "))
    assert len(row.split()) == 4  # the name, the median and its range


def test_a_prior_on_a_full_date_is_shortened(config):
    edit(edit(config, "t0 = 10850.0\n", ""), "[fixed]", "t0 = 10850\nsz = 0.1\n[fixed]")
    edit(config, "gamma_par = -2\ngamma_perp = 3", "gamma_par = -1\ngamma_perp = 1")
    edit(config, "[scale]", '[priors]\nt0 = "normal(10851, 5)"\n[scale]')
    short = mlorbit.Posterior(config)
    full = mlorbit.Posterior(edit(config, "(10851", "(2460851"))
    assert full.log_prior(short.start) == pytest.approx(short.log_prior(short.start))
    assert np.isfinite(short.log_prior(short.start))


def test_the_flat_prior_has_its_limit_with_a_scale_too(config):
    posterior = mlorbit.Posterior(edit(config, "[start]", 'prior = "flat"\n[start]'))
    values = dict(zip(posterior.names, posterior.start, strict=True))
    values |= dict.fromkeys(("gamma_par", "gamma_perp", "gamma_z"), 1e-5)
    inside, outside = ([*(values | {"sz": r_s * values["s0"]}).values()] for r_s in (19, 21))
    assert posterior.log_prior(inside) > posterior.log_prior(outside) == -np.inf
