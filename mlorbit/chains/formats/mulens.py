"""The results file of MulensModel's ulens_model_fit.py, which names its chain's columns."""

import glob
from pathlib import Path

import yaml

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath, read_lines
from mlorbit.chains.chain import Chain


def find_results(chain: Chain) -> Path | None:
    """The one NAME*results.yaml beside NAME_models.npy, if there is just one."""
    if not isinstance(chain.path, Path):
        return None
    stem = glob.escape(chain.path.stem.removesuffix("_models"))
    found = list(chain.path.parent.glob(f"{stem}_*results.y*ml"))
    return found[0] if len(found) == 1 else None


def apply_results(chain: Chain, path: FilePath) -> None:
    """Give the chain its names, fixed values, epoch and convention."""
    try:
        results = yaml.safe_load("".join(read_lines(path)))
        fitted, fluxes = list(results["Fitted parameters"]), list(results.get("Fitted fluxes", []))
        fixed = {str(k): float(v) for k, v in (results.get("Fixed parameters") or {}).items()}
        version = str(results.get("MulensModel and script versions", ["3"])[0])
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path}: not MulensModel's results, with 'Fitted parameters'") from None
    if len(chain.columns) not in (len(fitted), len(fitted + fluxes)):
        raise InputError(
            f"{path} names {len(fitted)} parameters and {len(fluxes)} fluxes, but {chain.path} "
            f"has {len(chain.columns)} columns"
        )
    chain.names = [str(name) for name in fitted + fluxes][: len(chain.columns)]
    epochs = [fixed.pop(name) for name in ("t_0_kep", "t_0_par") if name in fixed]
    chain.fixed, chain.t_ref = fixed, epochs[0] if epochs else None
    chain.convention = "mulensmodel2" if version[:2] in ("1.", "2.") else "mulensmodel"
