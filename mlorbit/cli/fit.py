"""`mlorbit fit`."""

import contextlib
from argparse import Namespace
from collections.abc import Mapping

from mlorbit.api.engine_watch import watching_engine
from mlorbit.api.run_fit import readable_config, run_fit


def run(args: Namespace, truth: Mapping[str, float] | None = None) -> None:
    config = readable_config(args.config)
    with watching_engine(config) if config else contextlib.nullcontext():
        result = run_fit(config or args.config, cores=args.cores, progress=not args.quiet)
        from mlorbit.report.folder import write_report  # here, so that MPI workers never load it

        print(write_report(result, truth))
    print(f"\nThe chain, samples, summary and plots are in {result.folder}")
    print(f"The best fit, as a [start] table, is in {result.folder / 'start.toml'}")
