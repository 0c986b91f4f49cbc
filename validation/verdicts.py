"""The verdict on the lens's motion in each real event, and in two simulated ones.

python -m validation.verdicts FOLDER [--only NAME ...] [--cores 2] [--output FOLDER]

Each is fitted from one start, with short chains. A config for a static lens gets linear motion.
With an output folder, each event's fit is kept there with its tables and plots.
FOLDER holds the events, as docs/contributing.md describes.
"""

import argparse
import tempfile
import time
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mlorbit
from mlorbit.config.schema import load_config
from validation import benchmark

# What the search finds for the one event whose config has no start.
OB120406 = {"s0": 1.338, "q": 0.0053, "u0": 0.509, "alpha0": 0.857, "rho": 0.01, "t_e": 64.2}
OB120406 |= {
    "t0": 6141.04,
    "pi_e_n": -0.099,
    "pi_e_e": 0.037,
    "gamma_par": 0.26,
    "gamma_perp": -0.07,
}
CONFIGS = dict.fromkeys(("ob03235", "ob05390", "mb08310", "ob150966", "ob120406"), "event.toml")
CONFIGS |= dict.fromkeys(("mb20208", "ob190033", "rtmodel001", "challenge128"), "event.toml")
CONFIGS |= {"mb07192": "known.toml", "ob161003": "from_search.toml", "gaia16aye": "tidied.toml"}


def config_of(folder: Path, name: str, **changes: Any) -> Any:
    """Return an event's config with a moving lens, and with these of its tables replaced."""
    path = benchmark.EXAMPLE if name == "ob190033" else folder / name / CONFIGS[name]
    given = tomllib.loads(path.read_text())
    model = given.get("model", {}) | {"solutions": "start"}
    given["model"] = model | ({"motion": "linear"} if model.get("motion") == "static" else {})
    if name == "ob120406":
        given |= {"event": given["event"] | {"t_ref": 6128.6}, "start": OB120406}
    home = folder if name == "ob190033" else path.parent
    return replace(load_config(given | changes), home=home)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=CONFIGS, default=[*CONFIGS])
    parser.add_argument("--cores", type=int)
    parser.add_argument("--output", type=Path)
    args, short = parser.parse_args(), {"min_ess": 150, "max_rhat": 1.15, "max_steps": 90}
    warnings.simplefilter("ignore")
    for name in args.only:
        with tempfile.TemporaryDirectory() as work:
            own = str(args.output.absolute() / name) if args.output else work
            config = config_of(args.folder, name, sampler=short, output={"folder": own})
            started, fit = (
                time.monotonic(),
                mlorbit.run_fit(config, cores=args.cores, progress=False),
            )
        found = fit.detection
        odds = {x.name: (round(x.chi2_gain), round(x.log_odds, 1)) for x in found.rivals}
        print(
            f"{name}: {found.verdict}; chi^2 {fit.chi2:.1f}; against a static lens it gains "
            f"{found.chi2_gain:.1f}, with ln B {found.log_bayes:.1f}; gain and ln odds against "
            f"{odds}; doubt: {found.doubt}; {time.monotonic() - started:.0f} s",
            *(text for text in fit.warnings if "third body" in text),
            flush=True,
        )
        if args.output:
            mlorbit.write_report(fit)


if __name__ == "__main__":
    main()
