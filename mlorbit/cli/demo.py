"""`mlorbit demo`."""

from argparse import Namespace
from pathlib import Path

from mlorbit.cli import fit
from mlorbit.fit.simulate import write_demo


def run(args: Namespace) -> None:
    args.config, truth = write_demo(Path(args.folder))
    fit.run(args, truth)
    print(f"To fit your own event, start from a copy of {args.config}")
