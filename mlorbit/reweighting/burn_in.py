"""Whether a chain still has its burn-in, whose samples would flatter the weights."""

import numpy as np

from mlorbit.base.diagnostics import pareto_smooth
from mlorbit.base.floating_point import quiet
from mlorbit.reweighting.samples import Samples
from mlorbit.reweighting.weight_diagnostics import effective_size

_BLOCKS = 40  # of steps. Each of the first half is compared with those of the second
_LEAST_IN_BLOCK, _MOST_IN_BLOCK = 20, 2000  # samples
# A block has not settled if its median, or ln of its spread, differs from the late blocks' both by
# so many times their own scatter, and by an amount that matters: in their sigmas, or in the ln.
_SIGNIFICANT, _MATTERS = 5.0, 0.5


@quiet
def burn_in_warnings(samples: Samples, before: np.ndarray, weights: np.ndarray) -> list[str]:
    """Warn if the first steps are unlike the later ones. `before` are the input's own weights."""
    rows = np.arange(len(samples)).reshape(samples.shape)
    rows = rows.T if samples.chain.walkers_first else rows
    # A nested sampler's early points are far off too, but have weights that say so.
    is_weighted = before[: len(before) // 10].sum() < 0.01 * before.sum()
    if len(rows) < _BLOCKS or rows.size < _BLOCKS * _LEAST_IN_BLOCK or is_weighted:
        return []
    blocks = [x.ravel()[:: x.size // _MOST_IN_BLOCK + 1] for x in np.array_split(rows, _BLOCKS)]
    unsettled = {c.name: _unsettled(samples.columns[c.name], blocks) for c in samples.parameters}
    name = max(unsettled, key=unsettled.__getitem__)
    if not unsettled[name]:
        return []
    # A chain settles gradually, so the advice leaves out half as much again.
    steps = min(len(rows) * (3 * unsettled[name] + 1) // (2 * _BLOCKS), len(rows) // 2)
    rest = np.where(np.isin(np.arange(len(weights)), rows[steps:]), weights, 0.0)
    figures = ""
    if rest.any():
        size, k = effective_size(samples, rest), pareto_smooth(rest / rest.sum())[1]
        figures = f" Without them the effective size is {size:.0f}, and the Pareto k {k:.2f}."
    unit = "steps" if rows.ndim == 2 else "rows"
    return [
        f"The chain seems to have its burn-in still: in its first {steps} {unit}, {name} is unlike "
        f"the rest. That biases the result, and can flatter the weights.{figures} Leave them out "
        f"with --burn {samples.burn + steps * samples.thin}."
    ]


def _unsettled(values: np.ndarray, blocks: list[np.ndarray]) -> int:
    """Return how many blocks in a row, from the first, are unlike those of the second half."""
    low, middle, high = np.array([np.quantile(values[x], [0.16, 0.5, 0.84]) for x in blocks]).T
    sigmas, half = (high - low) / 2, len(blocks) // 2
    figures = np.array([middle / np.median(sigmas[half:]), np.log(sigmas)])
    gaps = np.abs(figures - figures[:, half:].mean(axis=1, keepdims=True))
    limits = np.maximum(_SIGNIFICANT * figures[:, half:].std(axis=1, keepdims=True), _MATTERS)
    is_unlike = np.any(gaps > limits, axis=0)[:half]
    return half if is_unlike.all() else int(is_unlike.argmin())
