"""`mlorbit search`."""

from argparse import Namespace
from pathlib import Path

from mlorbit.api.search import run_search


def run(args: Namespace) -> None:
    options = {"overwrite": args.overwrite, "cores": args.cores, "progress": not args.quiet}
    result = run_search(args.config, args.output, **options)
    from mlorbit.report.candidates import text

    print(text(result))
    plot = Path(args.output).with_suffix(".png")
    print(f"\nThe candidates are in {args.output}, and the best few are plotted in {plot}")
