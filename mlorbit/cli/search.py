"""`mlorbit search`."""

from argparse import Namespace
from pathlib import Path

from mlorbit.api.engine_watch import watching_engine
from mlorbit.api.search import run_search
from mlorbit.config.schema import load_config


def run(args: Namespace) -> None:
    options = {"overwrite": args.overwrite, "cores": args.cores, "progress": not args.quiet}
    with watching_engine(config := load_config(args.config)):
        result = run_search(config, args.output, **options)
    from mlorbit.report.candidates import text

    print(text(result))
    plot = Path(args.output).with_suffix(".png")
    print(f"\nThe candidates are in {args.output}, and the best few are plotted in {plot}")
