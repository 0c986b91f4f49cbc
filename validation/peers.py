"""What other codes compute for parameters in their own conventions.

Each trajectory is (y1, y2, s): the source in the frame of the binary, and the separation.
"""

import contextlib
import importlib
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.lens.units import JD_OFFSET


def named(p: Sequence[float]) -> dict[str, float]:
    """The engines' vector, under its names."""
    return {column.name: x for column, x in zip(CONVENTIONS["vbbl"].columns, p, strict=False)}


def native_engine(module: str, coords: str, t_ref: float, tol: float = 1e-3) -> Any:
    """VBBinaryLensing or VBMicrolensing, set up as a careful user would."""
    engine = getattr(importlib.import_module(module), module)()
    engine.Tol, engine.RelTol, engine.a1, engine.satellite = tol, 0.0, 0.0, 0
    engine.parallaxsystem, engine.t0_par_fixed, engine.t0_par = 1, 1, t_ref
    engine.SetObjectCoordinates(coords)
    return engine


def native_curve(engine: Any, p: Sequence[float], times: np.ndarray) -> np.ndarray:
    """Rows of magnification, y1, y2 and s. It may never return if e is above about 0.95."""
    call = engine.BinaryLightCurveKepler if len(p) == 14 else engine.BinaryLightCurveOrbital
    return np.array(call(list(map(float, p)), times.tolist()))


def mulensmodel_trajectory(
    values: Mapping[str, float], times: np.ndarray, coords: str, t_ref: float
) -> np.ndarray:
    import MulensModel as mm

    epochs = dict.fromkeys(["t_0_kep", "t_0_par"][: 1 + ("pi_E_N" in values)], t_ref + JD_OFFSET)
    model = mm.Model({k: float(v) for k, v in values.items()} | epochs, coords=coords)
    path = model.get_trajectory(times + JD_OFFSET)
    return np.array([path.x, path.y, model.parameters.get_s(times + JD_OFFSET)])


def pylima_trajectory(
    values: Mapping[str, float], times: np.ndarray, radec: tuple[float, float], t_ref: float
) -> np.ndarray:
    from pyLIMA import event, telescopes
    from pyLIMA.models import USBL_model

    motion = "Keplerian" if "a_s" in values else "Circular" if "v_radial" in values else "2D"
    with contextlib.redirect_stdout(io.StringIO()):
        lens = event.Event(*radec)
        telescope = telescopes.Telescope(
            lightcurve=np.column_stack([times + JD_OFFSET, *np.ones((2, len(times)))]),
            lightcurve_names=["time", "flux", "err_flux"],
            lightcurve_units=["JD", "W/m^2", "W/m^2"],
        )
        lens.telescopes.append(telescope)
        model = USBL_model.USBLmodel(
            lens,
            parallax=["Annual" if "piEN" in values else "None", t_ref + JD_OFFSET],
            orbital_motion=[motion, t_ref + JD_OFFSET],
        )
    ordered = [float(values.get(name, 1.0)) for name in model.model_dictionnary]
    parameters = model.compute_pyLIMA_parameters(ordered)
    x, y, _, _, change, _ = model.sources_trajectory(telescope, parameters, "photometry")
    return np.array([x, y, values["separation"] + change])
