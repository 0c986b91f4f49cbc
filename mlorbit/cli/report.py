"""`mlorbit report`."""

from argparse import Namespace

from mlorbit.api.run_fit import stored_fit
from mlorbit.config.from_fit_folder import stored_config
from mlorbit.report.folder import write_report


def run(args: Namespace) -> None:
    result = stored_fit(stored_config(args.folder, args.config), args.cores)
    print(write_report(result))
    print(f"\nThe samples, summary and plots are in {result.folder}")
