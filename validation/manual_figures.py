"""Follow the walk-through, and draw its figures and the README's anew.

python -m validation.manual_figures

It prints the fit's summary, from which the walk-through quotes.
"""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import mlorbit
from mlorbit.cli.main import main as command
from mlorbit.fit.result import FitResult
from mlorbit.report.orbit_plots import draw_orbits
from mlorbit.report.panels import Panels
from mlorbit.report.style import styled
from mlorbit.report.windows import Spans

DOCS = Path(__file__).parents[1] / "docs"


def follow_the_walk_through() -> None:
    """Run its commands in the working folder."""
    page = (DOCS / "walkthrough.md").read_text()
    for file in (DOCS / "walkthrough").glob("*.dat"):
        shutil.copy(file, file.name)
    [config] = re.findall("```toml\n(.*?)```", page, re.S)
    Path("event.toml").write_text(config)
    for line in re.findall("```sh\n(.*?)```", page, re.S):
        if command(shlex.split(line)[1:]):
            raise RuntimeError(f"{line.strip()} failed")


@styled
def draw_overview(result: FitResult, path: Path) -> None:
    """Draw the light curve beside the orbits that it allows."""
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=(1.6, 1), height_ratios=(3, 1))
    photometry = result.problem.photometry
    best = result.problem.model.curve_parameters(result.best)
    cells, whole = (grid[0, 0], grid[1, 0]), Spans(photometry, best).whole
    top = Panels(photometry, best, True).draw_in(figure, cells, whole, True)
    top.set_title("A light curve and its best fit")
    draw_orbits(sky := figure.add_subplot(grid[:, 1]), result)
    sky.set_title("The lens's orbits that it allows")
    sky.legend(fontsize=7, loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow_the_walk_through()
        for old in (DOCS / "walkthrough").glob("*.png"):
            shutil.copy(next(Path().rglob(old.name)), old)
        draw_overview(mlorbit.run_fit("event.toml", progress=False), DOCS / "overview.png")


if __name__ == "__main__":
    main()
