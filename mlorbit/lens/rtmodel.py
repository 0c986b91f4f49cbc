"""RTModel's best-fit files for binary lenses: LS, LX, LO and LK.

A file may start with the model's name. Then come the parameters, the fluxes and chi^2; their
errors; and the covariance. An astrometric fit has four more parameters after the lens's own.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath, read_lines
from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.lens.families import other_family
from mlorbit.tables.fields import number, sniff, split

_SIZES = {"LS": 7, "LX": 9, "LO": 12, "LK": 14}
_OTHERS = {"P": "a single lens", "B": "a binary source", "T": "a triple lens"}
_LABEL = re.compile(r"(?<![A-Za-z])(P[SX]|B[SO]|L[SXOK]|T[SXO])(?=\d{4}|[-_.]|$)")
_LOGGED = [0, 1, 4, 5]  # s, q, rho and tE, in the covariance only
_ASTROMETRIC = ("muS_Dec", "muS_RA", "piS", "thetaE")


class BestFit(NamedTuple):
    values: dict[str, float]  # under RTModel's names
    covariance: np.ndarray  # with s, q, rho and tE in ln
    notes: list[str]


def _rows(path: FilePath) -> tuple[list[tuple[int, list[float | None]]], str]:
    """The first rows of numbers, a few more than such a file can have, and the line above them."""
    rows, title, size = [], "", 0
    for index, line in enumerate(read_lines(path), 1):
        numeric, delimiter = sniff(line)
        if numeric and not line.lstrip().startswith("#"):
            rows.append((index, [number(x) for x in split(line, delimiter) if x]))
        elif line.strip() and not rows:
            title = line.strip()
        if len(rows) > 24 or index > 200 or (size := size + len(line)) > 100_000:
            break
    return rows, title


def is_best_fit(path: FilePath) -> bool:
    """Whether the file starts as these do: with 1 or 5 more values than there are errors."""
    widths = [len(values) for _, values in _rows(path)[0]]
    return len(widths) > 2 and widths[0] - widths[1] in (1, 5) and widths[2] <= widths[1]


def read_best_fit(path: FilePath) -> BestFit:
    rows, title = _rows(path)
    label = _LABEL.match(title) or _LABEL.search(Path(path).name)
    if label and label[1] not in _SIZES:
        raise InputError(f"{path}: {other_family(_OTHERS[label[1][0]], f'RTModel {label[1]}')}")
    if not is_best_fit(path):
        raise InputError(
            f"{path}: not an RTModel binary-lens fit (parameters, errors, then the covariance)"
        )
    size = len(rows[2][1])
    for index, (line, values) in enumerate(rows):
        if None in values or not np.isfinite(np.array(values, dtype=float)).all():
            raise InputError(f"{path}, line {line}: a value is not a finite number")
        if index > 1 and len(values) != size:
            raise InputError(f"{path}, line {line}: {len(values)} numbers, where {size} are due")
    if len(rows) != size + 2:
        raise InputError(f"{path}: the covariance has {len(rows) - 2} rows, where {size} are due")
    best, errors = (np.array(row[:size], dtype=float) for _, row in rows[:2])
    covariance, notes = np.array([row for _, row in rows[2:]]), []
    if not label:
        _check_family(path, best, errors, covariance)
    kinds = [k for k in ([label[1]] if label else _SIZES) if size - _SIZES[k] in (0, 4)]
    if not kinds:
        raise InputError(
            f"{path}: {size} parameters make no binary-lens fit of RTModel's by its name"
        )
    if not label and size > 9:
        notes.append(
            f"{path} does not name its kind of model, and is taken as RTModel's {kinds[0]}."
        )
    count = _SIZES[kinds[0]]
    if size > count:
        extra = ", ".join(f"{k} = {x:g}" for k, x in zip(_ASTROMETRIC, best[count:], strict=True))
        notes.append(
            f"{path} is an astrometric fit, whose {extra} are not used. For a physical scale, "
            "give theta_e."
        )
    names = [column.name for column in CONVENTIONS["rtmodel"].columns[:count]]
    return BestFit(dict(zip(names, best.tolist(), strict=False)), covariance[:count, :count], notes)


def _check_family(
    path: FilePath, best: np.ndarray, errors: np.ndarray, covariance: np.ndarray
) -> None:
    """Tell a renamed file's family by its size, and by which parameters were fitted in ln."""
    sigma = np.sqrt(np.abs(np.diag(covariance)))
    logged = np.isclose(errors, best * sigma, 1e-3, 0) & ~np.isclose(errors, sigma, 1e-3, 0)
    if len(best) > 8 and (logged[7:9].any() or len(best) in (10, 15, 19)):
        raise InputError(f"{path}: {other_family('a triple lens', 'by its covariance')}")
    # A binary source has two dates, in the places of rho and tE.
    if len(best) > 6 and (logged[6] or best[4] > 100):
        raise InputError(f"{path}: {other_family('a binary source', 'by its parameters')}")


def draw_best_fit(
    path: FilePath, count: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Gaussian draws about the best fit, under VBBinaryLensing's names, and any warnings."""
    best, covariance, notes = read_best_fit(path)
    mean, sigma = np.array(list(best.values())), np.sqrt(np.abs(np.diag(covariance)))
    if (mean[_LOGGED] <= 0).any() or not ((sigma > 1e-100) & (sigma < 1e100)).all():
        raise InputError(f"{path}: s, q, rho, tE and all the variances must be positive")
    mean[_LOGGED] = np.log(mean[_LOGGED])
    names = [column.name for column in CONVENTIONS["vbbl"].columns[: len(mean)]]
    values, vectors = np.linalg.eigh(np.clip(covariance / np.outer(sigma, sigma), -9, 9))
    if values.min() < -1e-5:
        notes.append(f"{path}: the covariance is not positive definite; its errors are rough.")
    loose = [names[i] for i in _LOGGED if sigma[i] > 1]
    if loose:
        notes.append(
            f"{path}: the error of {', '.join(loose)} exceeds 1, so the fit leaves it "
            "unconstrained. It is taken as 1, and errors that depend on it mean nothing."
        )
        sigma[_LOGGED] = np.minimum(sigma[_LOGGED], 1.0)
    root = vectors * np.sqrt(np.maximum(values, 0))
    draws = mean + sigma * (rng.standard_normal((count, len(mean))) @ root.T)
    return dict(zip(names, draws.T, strict=True)), notes
