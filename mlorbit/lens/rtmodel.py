"""RTModel's best-fit files for binary lenses: LS, LX, LO and LK."""

from pathlib import Path

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.fields import number, sniff, split
from mlorbit.base.text import FilePath, read_lines
from mlorbit.lens.conventions import CONVENTIONS

_SIZES = {"LS": 7, "LX": 9, "LO": 12, "LK": 14}
_LOGGED = [0, 1, 4, 5]  # s, q, rho and tE, in the covariance only


def _rows(path: FilePath) -> list[tuple[int, list[float | None]]]:
    """The first rows of numbers, a few more than such a file can have."""
    rows = []
    for index, line in enumerate(read_lines(path), 1):
        numeric, delimiter = sniff(line)
        if numeric and not line.lstrip().startswith("#"):
            rows.append((index, [number(x) for x in split(line, delimiter) if x]))
        if len(rows) > 20 or index > 200:
            break
    return rows


def is_best_fit(path: FilePath) -> bool:
    """Whether the file starts as these do: parameters and chi^2, then one fewer errors."""
    widths = [len(values) for _, values in _rows(path)]
    return len(widths) > 2 and widths[0] == widths[1] + 1 and widths[2] <= widths[1]


def read_best_fit(path: FilePath) -> tuple[dict[str, float], np.ndarray]:
    """The parameters under RTModel's names, and their covariance, with s, q, rho and tE in ln."""
    rows = _rows(path)
    size = len(rows[2][1]) if len(rows) > 2 else 0
    kind = Path(path).name[:2]
    if not is_best_fit(path) or size not in _SIZES.values() or kind in ("PS", "PX", "BS", "BO"):
        raise InputError(
            f"{path}: not an RTModel binary-lens fit (parameters, errors, then the covariance)"
        )
    for index, (line, values) in enumerate(rows):
        if None in values or not np.isfinite(np.array(values, dtype=float)).all():
            raise InputError(f"{path}, line {line}: a value is not a finite number")
        if index > 1 and len(values) != size:
            raise InputError(f"{path}, line {line}: {len(values)} numbers, where {size} are due")
    if len(rows) != size + 2:
        raise InputError(f"{path}: the covariance has {len(rows) - 2} rows, where {size} are due")
    names = [column.name for column in CONVENTIONS["rtmodel"].columns[:size]]
    best = np.array(rows[0][1], dtype=float).tolist()
    return dict(zip(names, best, strict=False)), np.array([row for _, row in rows[2:]])


def draw_best_fit(
    path: FilePath, count: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Gaussian draws about the best fit, under VBBinaryLensing's names, and any warnings."""
    best, covariance = read_best_fit(path)
    mean, sigma = np.array(list(best.values())), np.sqrt(np.abs(np.diag(covariance)))
    if (mean[_LOGGED] <= 0).any() or (sigma == 0).any():
        raise InputError(f"{path}: s, q, rho, tE and all the variances must be positive")
    mean[_LOGGED] = np.log(mean[_LOGGED])
    names = [column.name for column in CONVENTIONS["vbbl"].columns[: len(mean)]]
    values, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    notes = []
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
