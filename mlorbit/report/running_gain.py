"""The running sum of a difference in chi^2, which shows the dates and the sites that it is from."""

from typing import Any

import numpy as np

from mlorbit.report.panels import Panels
from mlorbit.report.windows import Span

_SLIGHT = 0.08  # of the range of the sum
_MOST_STEPS = 3000


class RunningGain:
    """The running sum of each point's part of a difference in chi^2, over all and by data set."""

    def __init__(self, panels: Panels, gains: np.ndarray) -> None:
        self._panels, self._gains, self._times = panels, gains, panels.photometry.times

    def _sums(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self._times[rows])
        return self._times[rows][order], np.append(0, np.cumsum(self._gains[rows][order]))

    def span(self, least: Span) -> Span:
        """Widen a span of dates to hold nearly all of the sum."""
        dates, total = self._sums(slice(None))
        early, late = (
            np.flatnonzero(np.abs(total[1:] - x) > _SLIGHT * np.ptp(total)) for x in total[[0, -1]]
        )
        first, last = (
            dates[early[:1]].min(initial=least[0]),
            dates[late[-1:] + 1].max(initial=least[1]),
        )
        return float(first), float(last)

    def draw(self, axes: Any, span: Span, has_legend: bool) -> None:
        """Draw the sum over all points in black, and each set's. The legend names the leading."""

        def draw(rows: Any, **style: Any) -> tuple[float, Any]:
            dates, total = self._sums(rows)
            first, last = np.searchsorted(dates, span)
            kept = np.linspace(first, last, min(last - first + 1, _MOST_STEPS)).round().astype(int)
            edges = [span[0], *dates[kept[1:] - 1], span[1]]
            return total[last], axes.stairs(total[kept], edges, baseline=None, **style)

        lines, slices = [], self._panels.photometry.slices
        for index, (name, style, members) in enumerate(self._panels.groups):
            rows = np.r_[tuple(slices[k] for k in members)]
            total, line = draw(rows, color=style["color"], ls=("-", "--", ":")[index // 7], lw=0.8)
            lines.append((abs(total), line, name))
        everything = draw(slice(None), color="k", lw=1.2)[1]
        axes.set_xlim(span)
        if has_legend and lines[1:]:
            _, leading, names = zip(*sorted(lines, key=lambda x: -x[0])[:3], strict=True)
            axes.legend([everything, *leading], ["all", *names], fontsize=7, loc="upper left")

    def note_the_rest(self, axes: Any, span: Span) -> None:
        """Say how much is gained outside the dates that are shown, if that is much."""
        dates, total = self._sums(slice(None))
        first, last = total[np.searchsorted(dates, span)]
        parts, least = {"before": first, "after": total[-1] - last}, max(_SLIGHT * np.ptp(total), 2)
        if words := [f"{x:+.0f} {k}" for k, x in parts.items() if abs(x) > least]:
            text = f"{' and '.join(words)} these dates"
            axes.text(0.98, 0.05, text, transform=axes.transAxes, ha="right", fontsize=7)
