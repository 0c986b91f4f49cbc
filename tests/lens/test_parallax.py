"""Both of the engines' `parallaxsystem`s, wherever a vector goes in."""

import json
import tomllib

import numpy as np
import pytest
from helpers import COORDS, T_REF, VBBL, run, turn, vbbl_chain

import mlorbit
from mlorbit.lens.conventions import CONVENTIONS
from validation import peers

NAMES = [column.name for column in CONVENTIONS["vbbl"].columns]


@pytest.mark.parametrize("t_ref", [T_REF, 8655.0, 8840.0])  # opposition and conjunction too
@pytest.mark.parametrize("system", [0, 1])
@pytest.mark.parametrize("module", ["VBBinaryLensing", "VBMicrolensing"])
def test_the_trajectory_is_the_engines(module, system, t_ref):
    p, times = np.r_[VBBL[:6], t_ref, VBBL[7:]], t_ref + np.linspace(-100, 100, 21)
    engine = peers.native_engine(module, COORDS, t_ref)
    engine.parallaxsystem = system
    engine.t0_par = t_ref + 1  # VBBinaryLensing sets up its axes only when the epoch changes
    peers.native_curve(engine, p, times[:1])
    engine.t0_par = t_ref
    expected = peers.native_curve(engine, p, times)[1:3]

    def error(system):
        curve = mlorbit.LightCurve(times, COORDS, t_ref, parallaxsystem=system)
        return np.abs(np.array(curve.trajectory(p)[:2]) - expected).max()

    assert error(system) < 1e-3 and error(1 - system) > 0.02


def test_every_way_in_turns_the_parallax_alike():
    chain, options = vbbl_chain((50,)), {"parallaxsystem": 0, "coords": COORDS}
    named = mlorbit.convert(dict(zip(NAMES, chain.T, strict=True)), "vbbl", "vbbl", **options)
    turned = np.column_stack(list(named.values()))
    times = T_REF + np.linspace(-100, 100, 5)
    np.testing.assert_allclose(
        mlorbit.LightCurve(times, COORDS).trajectory(turned[0]),
        mlorbit.LightCurve(times, COORDS, parallaxsystem=0).trajectory(chain[0]),
    )
    found = mlorbit.reweight(chain, "vbbl", **options)["node_north"]
    assert turn(found, mlorbit.reweight(turned, "vbbl")["node_north"]).max() < 1e-9
    assert turn(found, mlorbit.reweight(chain, "vbbl")["node_north"]).min() > 0.5
    typed = ["elements", "--convention", "vbbl", *map("{}={}".format, NAMES, chain[0])]
    assert f"piN={turned[0, 7]:.13g}" in run(*typed, "--parallaxsystem", 0, "--coords", COORDS)[1]
    assert "needs the event's coords" in run(*typed, "--parallaxsystem", 0)[2]


def test_rtmodels_simulated_event(data):
    folder = data / "rtmodel001"
    config = tomllib.loads((folder / "event.toml").read_text())
    config["data"] = [{"file": str(folder / "TelescopeB.dat")}]
    expected = mlorbit.Posterior(config).start
    truth = json.loads((folder / "trueparameters.txt").read_text())
    config["start"] |= {"piN": truth[7], "piE": truth[8], "parallaxsystem": 0}
    np.testing.assert_allclose(mlorbit.Posterior(config).start, expected, atol=1e-4)
