"""What MulensModel's ulens_model_fit.py writes: a bare chain, and results that name its columns.

The script alters the chain after sampling and before saving. It may take the logarithm or the
size of a parameter, and may shift t_0 for its plots. All of that is undone here, as far as it can
be, so that the columns are those in which the sampler was flat.
"""

import glob
import re
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.base.toml_yaml import read_yaml
from mlorbit.lens.families import refuse_other_families
from mlorbit.reweighting.chain import Chain

_ALTERED = re.compile(r"\|(?P<size>\w+)\||log\((?P<log>\w+)\)")


def find_results(chain: Chain) -> Path | None:
    """The one NAME*results.yaml beside NAME_models.npy, if there is just one."""
    if not isinstance(chain.path, Path):
        return None
    stem = glob.escape(chain.path.stem.removesuffix("_models"))
    found = list(chain.path.parent.glob(f"{stem}_*results.y*ml"))
    return found[0] if len(found) == 1 else None


def apply_results(chain: Chain, path: FilePath) -> None:
    """Give the chain its names, fixed values and convention."""
    results = read_yaml(path, lambda line: re.sub(r"^( *)(\|\w+\|)", r'\1"\2"', line))
    try:
        fit = results.get("MODE 1", results)  # MultiNest's modes share their names
        fitted = {str(name): value for name, value in fit["Fitted parameters"].items()}
        fluxes = list(map(str, fit.get("Fitted fluxes") or ()))
        fixed = dict(results.get("Fixed parameters") or {})
        _refuse_family(path, [*fitted, *fluxes, *map(str, fixed)])
        chain.fixed = {str(name): float(value) for name, value in fixed.items()}
        version = str(results.get("MulensModel and script versions", ["3"])[0])
        best = fit.get("Best model") or {}
        signs = {str(k): np.sign(float(v)) for k, v in (best.get("Parameters") or {}).items()}
        medians = {k: float(v[0]) for k, v in fitted.items() if isinstance(v, list)}
        shift, log_prior = float(results.get("Plots shift_t_0", 0)), float(best.get("ln_prior", 0))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{path}: not MulensModel's results, with 'Fitted parameters'") from None
    chain.convention = "mulensmodel2" if version[:2] in ("1.", "2.") else "mulensmodel"
    if not chain.names:
        chain.names = _names(chain, path, list(fitted), fluxes)
    if "t_0" in chain.names and "t_0" in medians:
        index = chain.names.index("t_0")
        gap = medians["t_0"] - np.median(chain.columns[index])
        if 1000 < gap < 3e6:
            chain.columns[index] = chain.columns[index] + np.float64(shift or round(gap))
    if fit is results:
        _check_medians(chain, path, medians)
    chain.names = undo_alterations(chain, chain.names, signs)
    if log_prior:
        chain.notes.append(
            f"{path} shows that the fit had priors of its own (ln_prior = {log_prior:g}). They "
            "stay in force; if one was on the separation, alpha or the motion, give --old-prior."
        )


def _refuse_family(path: FilePath, names: list[str]) -> None:
    try:
        refuse_other_families(names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _names(chain: Chain, path: FilePath, fitted: list[str], fluxes: list[str]) -> list[str]:
    """The parameters come first, except in MultiNest's weighted samples."""
    first, count = chain.columns[0], len(chain.columns)
    weighted = first.ndim == 1 and (first >= 0).all() and abs(first.sum() - 1) < 1e-3
    names = ["weight", "chi2", *fitted] if weighted else fitted
    if count < len(names):
        raise InputError(
            f"{path} names {len(fitted)} parameters, but {chain.path} has {count} columns"
        )
    # Derived quantities and some of the fluxes may follow, and the results do not say which.
    return names + (fluxes if count == len(names + fluxes) else ["-"] * (count - len(names)))


def _check_medians(chain: Chain, path: FilePath, medians: dict[str, float]) -> None:
    for name, values in zip(chain.names or (), chain.columns, strict=True):
        if name in medians and np.isfinite(values).any():
            low, high = np.nanmin(values), np.nanmax(values)
            slack = high - low + 1e-5 + 1e-7 * abs(high)
            if not low - slack <= medians[name] <= high + slack:
                raise InputError(
                    f"{path} does not describe {chain.path}: it has {name} = {medians[name]:g}, "
                    f"where that column runs from {low:g} to {high:g}"
                )


def undo_alterations(chain: Chain, names: list[str], signs: dict[str, Any]) -> list[str]:
    """The plain names of columns called log(x) or |x|, whose values become those of x."""
    out = list(names)
    for index, name in enumerate(names[: len(chain.columns)]):
        if not (found := _ALTERED.fullmatch(name)):
            continue
        out[index] = plain = found["size"] or found["log"]
        values = chain.columns[index]
        if found["log"]:
            with np.errstate(over="ignore"):
                chain.columns[index] = 10.0 ** values.astype(float)
            chain.assumptions.append(f"{name} is log10, and was sampled flat in {plain}.")
        elif plain not in ("u_0", "t_eff", "s", "q", "rho", "t_E") and not (values < 0).any():
            chain.columns[index] = values * (signs.get(plain) or 1.0)
            sign = "the best model's sign" if signs.get(plain) else "a positive sign"
            chain.notes.append(
                f"{chain.path} holds only the size of {plain}, so every sample is given {sign}. "
                "The orbit of any that had the other sign is wrong."
            )
    return out
