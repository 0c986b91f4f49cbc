"""`mlorbit report`."""

from argparse import Namespace

from mlorbit.api.engine_watch import watching_engine
from mlorbit.api.run_fit import stored_fit
from mlorbit.config.from_fit_folder import stored_config
from mlorbit.report.folder import write_report


def run(args: Namespace) -> None:
    config = stored_config(args.folder, args.config)
    plots = config["plots"]
    if args.window:
        plots["windows"] = [*plots.get("windows", []), *args.window]
    if args.magnitudes:
        plots["magnitudes"] = args.magnitudes
    if args.compare:
        plots["compare"] = args.compare
    with watching_engine(config):
        result = stored_fit(config, args.cores)
        print(write_report(result))
    print(f"\nThe samples, summary and plots are in {result.folder}")
