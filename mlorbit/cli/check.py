"""`mlorbit check`."""

import os
import sys
from argparse import Namespace
from pathlib import Path

from mlorbit.base.output import check_target
from mlorbit.fit.posterior import Posterior
from mlorbit.report import check, light_curve
from mlorbit.report.style import PLOT_SUFFIXES, is_ours, save


def run(args: Namespace) -> None:
    posterior, config = Posterior(args.config), Path(args.config)
    home = config.parent if os.access(config.parent, os.W_OK) else Path()
    path = Path(args.plot or home / f"{config.stem}_check.png")
    check_target(path, args.overwrite or (not args.plot and is_ours(path)), PLOT_SUFFIXES)
    if not posterior.likelihood.is_compiled():
        print("Compiling the light curve. That takes half a minute, once.", file=sys.stderr)
    start = posterior.starting_curve()
    print(check.text(posterior, start), flush=True)
    save(light_curve.plot(posterior, start), path)
    print(f"The data over the starting model are in {path}")
