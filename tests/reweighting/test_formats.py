"""One chain, stored in every way, gives one result."""

import gzip
import pickle
import warnings

import emcee
import h5py
import numpy as np
import pytest
import yaml
from astropy.table import Table
from helpers import vbbl_chain

import mlorbit
from mlorbit import InputError, reweight
from mlorbit.lens.conventions import CONVENTIONS

CHAIN = vbbl_chain((20, 30))
FLAT = CHAIN.reshape(-1, 14)
NAMES = [column.name for column in CONVENTIONS["vbbl"].columns]


def emcee_file(path):
    backend = emcee.backends.HDFBackend(path)
    backend.reset(30, 14)
    backend.grow(50, None)  # more room than steps
    for step in CHAIN:
        state = emcee.State(step, np.zeros(30), random_state=np.random.RandomState(0).get_state())
        backend.save_step(state, np.ones(30))


def arviz_file(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        columns = dict(zip(NAMES, np.moveaxis(CHAIN, 2, 0), strict=True))
        arviz.from_dict(columns).to_netcdf(str(path))


def table(file, **options):
    Table(FLAT[:, ::-1], names=NAMES[::-1]).write(file, **options)


WRITERS = {
    "emcee.h5": emcee_file,
    "arviz.nc": arviz_file,
    "cube.npy": lambda path: np.save(path, CHAIN),
    "flat.npy": lambda path: np.save(path, FLAT),
    "one.npz": lambda path: np.savez_compressed(path, CHAIN),
    "named.npz": lambda path: np.savez(path, **dict(zip(NAMES, FLAT.T, strict=True))),
    "table.fits": table,
    "table.ecsv": table,
    "table.csv": table,
    "table.hdf5": lambda path: table(path, path="samples"),
    "plain.txt": lambda path: np.savetxt(path, FLAT),
    "plain.txt.gz": lambda path: np.savetxt(path, FLAT, header=" ".join(NAMES).upper()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found, expected = reweight(tmp_path / name, "vbbl"), reweight(FLAT, "vbbl")
    for key in ("weight", "a", "node", "t_peri"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-12)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_cut_short(tmp_path, name):
    WRITERS[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2 - 100])
    with pytest.raises(InputError, match=name):
        reweight(tmp_path / name, "vbbl")


def test_mulensmodels_layout_names_and_fixed_values(tmp_path):
    scale = {"theta_star": 5.5, "d_source": 8.0}
    values = mlorbit.convert(dict(zip(NAMES[:11], FLAT.T, strict=False)), "vbbl", "mulensmodel")
    del values["q"]
    cube = np.stack([*values.values(), FLAT[:, 0]], -1).reshape(30, 20, -1)
    np.save(tmp_path / "event_models.npy", cube)
    results = {"Fitted parameters": dict.fromkeys(values, 0), "Fitted fluxes": {"flux_s_1": 0}}
    results["Fixed parameters"] = {"q": 0.25, "t_0_kep": 2458680.0}
    (tmp_path / "event_all_results.yaml").write_text(yaml.dump(results, sort_keys=False))
    found = reweight(tmp_path / "event_models.npy", "mulensmodel", burn=5, **scale)
    assert np.array_equal(found["s"], values["s"].reshape(30, 20)[:, 5:].ravel())
    np.testing.assert_allclose(found["mass_2"], 0.2 * found["mass"])
    assert found.record["t_ref"] == 8680.0


@pytest.mark.parametrize("suffix", ["", "_with_fluxes"])
def test_pylimas_own_files(data, suffix):
    path = data / "chains" / f"synthetic_pylima_MCMC_chains{suffix}.npz"
    stored = np.load(path)
    column = stored["pyLIMA_distribution"][..., list(stored["header"]).index("a_s")].ravel()
    found = reweight(path, "pylima")
    bound = np.isfinite(found["a"])
    r = found["separation"] * np.hypot(1, found["r_s"])
    np.testing.assert_allclose((found["a"] / r)[bound], column[bound])


@pytest.mark.parametrize(
    "name, convention, columns",
    [
        ("ob03235_2_models.npy", "mulensmodel", None),
        ("eesunhong_MB20208_run_1.dat", "s11", ["-", "-", "t0", "u0", "s0", "alpha0"]),
    ],
)
def test_real_chains_without_orbital_motion_say_so(data, name, convention, columns):
    with pytest.raises(InputError, match="no orbital motion"):
        reweight(data / "chains" / name, convention, columns=columns)


def test_pickles_are_never_opened(tmp_path):
    (tmp_path / "chain.pkl").write_bytes(pickle.dumps(FLAT))
    (tmp_path / "chain.gz").write_bytes(gzip.compress(pickle.dumps(FLAT)))
    np.save(tmp_path / "chain.npy", FLAT.astype(object))
    np.savez(tmp_path / "chain.npz", FLAT.astype(object))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickle"):
            reweight(path, "vbbl")


def test_a_chain_past_the_limit_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("chain", (10**10, 14), float, chunks=(100, 14))
    with pytest.raises(InputError, match="limit"):
        reweight(tmp_path / "huge.h5", "vbbl")


def test_a_row_with_nan_keeps_its_place_and_is_reported(tmp_path):
    values = FLAT.copy()
    values[6, 10] = np.nan
    np.savetxt(tmp_path / "chain.txt", values, header="a title")
    with pytest.warns(mlorbit.MlorbitWarning, match="chain.txt, line 8: a parameter is missing"):
        found = reweight(tmp_path / "chain.txt", "vbbl")
    assert np.flatnonzero(found["weight"] == 0).tolist() == [6]
