"""`mlorbit fit`."""

from argparse import Namespace
from collections.abc import Mapping

from mlorbit.api.run_fit import run_fit


def run(args: Namespace, truth: Mapping[str, float] | None = None) -> None:
    result = run_fit(args.config, cores=args.cores, progress=not args.quiet)
    from mlorbit.report.folder import write_report  # here, so that MPI workers never load it

    print(write_report(result, truth))
    print(f"\nThe chain, samples, summary and plots are in {result.folder}")
    print(f"The best fit, as a [start] table, is in {result.folder / 'start.toml'}")
