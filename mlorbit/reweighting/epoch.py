"""The epoch and the sight line of a chain, which its file seldom holds."""

from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.lens.parameters import Values
from mlorbit.lens.units import short_date
from mlorbit.prior.galaxy import GalacticPrior, geocentric
from mlorbit.reweighting.samples import Samples


def epoch_column(samples: Samples, example: Values) -> str | None:
    """The parameter that stands for a reference epoch that nobody gave, if one can."""
    chain, ask = samples.chain, "give it with --t-ref. Of the elements, only t_peri depends on it."
    name = next((name for name in ("t0", "t_center") if name in example), None)
    if name and samples.convention.full_dates and np.mean(np.abs(example[name]) < 100) > 0.5:
        name = None  # shifted for a plot, by an amount that is lost
    if name is None:
        # An s11 table need hold no date, so there it is no cause for a warning.
        said = chain.assumptions if samples.convention.name == "s11" else chain.notes
        said.append(
            f"{chain.path} holds no epoch for its orbit, so t_peri counts days from it; {ask}"
        )
    elif samples.convention.name == "pylima":
        chain.notes.append(
            f"pyLIMA does not save the orbit's epoch, so each sample's {name} stands for it; {ask}"
        )
    else:
        chain.assumptions.append("The orbit is given at each sample's t0; see --t-ref.")
    return name


def sight_line(
    galaxy: GalacticPrior | bool, coords: Any, t_ref: float | None, epochs: np.ndarray | None
) -> GalacticPrior | None:
    """The Galactic prior in the chain's geocentric frame: at t_ref, or else at its usual epoch."""
    if galaxy is False:
        return None
    if galaxy is True:
        if coords is None:
            raise InputError("the Galactic prior needs the event's place: give --coords")
        galaxy = GalacticPrior(coords)
    if galaxy.t_ref is not None:
        return galaxy
    if t_ref is None and epochs is not None:
        t_ref = float(short_date(np.nanmedian(epochs), "t0"))
    if t_ref is None:
        raise InputError("the Galactic prior needs the date of the fit's frame: give --t-ref")
    return geocentric(galaxy, t_ref)
