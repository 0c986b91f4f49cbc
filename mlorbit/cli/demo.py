"""`mlorbit demo`."""

import shlex
from argparse import Namespace
from pathlib import Path

from mlorbit.cli import fit
from mlorbit.cli.demo_event import write_demo


def run(args: Namespace) -> None:
    args.config, truth = write_demo(Path(args.folder), has_start=not args.no_start)
    fit.run(args, truth)
    fitted = args.config.parent / "fit"
    print(
        "\nLook at:\n"
        "  the table above, whose last numbers are the simulation's truth\n"
        f"  {fitted / 'light_curve.png'}: the fit, and the points that show the orbital motion\n"
        f"  {fitted / 'corner.png'}: the elements, with the truth marked\n"
        "Next:\n"
        f"  mlorbit predict {shlex.quote(str(fitted))} --dates 2028-04-01..2029-10-01\n"
        f"  To fit your own event, start from a copy of {args.config}, and try it with "
        "`mlorbit check` before `mlorbit fit`."
    )
