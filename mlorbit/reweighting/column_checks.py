"""Whether a chain's columns can be what their names say, and whether they make an orbit."""

import contextlib
import difflib
import re

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.lens.parameters import LIMITS, RATES, UNITS, Values, motion_of
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.reweighting.chain import kind_of_weight
from mlorbit.reweighting.samples import Samples

_ORBIT = ("s0", "alpha0", *RATES, "sz", "a_s")
_NO_ORBIT = "so no orbit to weigh; --galaxy gives its mass and distance"
# Columns that cannot change an orbit, with only their letters and digits.
_HARMLESS = re.compile(
    r"(flux|fsource|fblend|gblend|ftotal|sourceflux|blendflux|logkphot|logkastro)\w*|(fs|fb)\d*"
    r"|column\d+|chi(2|sq)?|χ|softl1|weights?|walker|step|chain|draw|index|iteration|lp|counts?"
    r"|log(vol|z|zerr|x)|ncall|information|samples(id|it|n)|(bound|samples)?(iter|bound)|scale|blob"
    r"|(ln|log|minus2log)?(l|p|like|likelihood|prob|probability|post|posterior|priors?)"
)


def check_samples(samples: Samples, claimed: list[str], static: bool) -> None:
    """Refuse a chain that has no orbit, or whose columns cannot be what their names say.

    `claimed` are the columns that the user has put to some other use. With `static`, a lens
    need not move, and rates that are all 0 are no parameters.
    """
    path, convention = samples.chain.path, samples.convention
    params = samples.decode(slice(None, None, len(samples) // 1000 + 1))[0]
    found = {column.target for column in samples.parameters} | set(params)
    others = [x for x in samples.columns if not convention.find(x) and x not in claimed]
    if not samples.chain.record:
        _check_others(samples, found, [x for x in others if x.lower() not in convention.epochs])
    moves = any(samples.columns[c.name].any() for c in samples.parameters if c.target in RATES)
    if static and not moves:
        samples.parameters = [c for c in samples.parameters if c.target not in _ORBIT[2:]]
        _check_values(samples, params)
        return
    if not found & set(RATES):
        wanted = " and ".join(convention.name_of(name) for name in RATES[:2])
        raise InputError(f"{path} has no orbital motion (no {wanted}), {_NO_ORBIT}")
    missing = [convention.name_of(n) for n in ("s0", "alpha0", *RATES[:2]) if n not in found]
    if missing or ("mass" in found) != ("r_e" in found):
        lacks = ", ".join(missing) or "one of mass and r_e"
        raise InputError(f"{path} lacks {lacks}; name it with --columns or give it with --fixed")
    if not moves:
        raise InputError(f"{path} has no orbital motion (its rates are all 0), {_NO_ORBIT}")
    _check_values(samples, params)
    try:
        motion_of(params)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_others(samples: Samples, found: set[str], others: list[str]) -> None:
    """The columns that are not read: refuse those that look as if they should be."""
    path, convention = samples.chain.path, samples.convention
    advice = "Name the columns with --columns, using - for those to ignore"
    absent = [c.name for c in convention.columns if c.target not in found and len(c.name) > 3]
    for name in others:
        if near := difflib.get_close_matches(name[:100], absent, n=1, cutoff=0.82):
            raise InputError(f"{path}: is column {name!r} meant to be {near[0]!r}? {advice}")
    for other in CONVENTIONS.values():
        theirs = []
        for name in others:
            with contextlib.suppress(InputError):  # an ambiguous logarithm
                target = getattr(other.find(name), "target", None)
                if target in _ORBIT and target not in found:
                    theirs.append(name)
        if theirs:
            raise InputError(
                f"{path}: {', '.join(theirs)} belong to the {other.name} convention, not to "
                f"{convention.name}. {advice}"
            )
    others = [x for x in others if not kind_of_weight(x)]  # those have their own messages
    if unread := [x for x in others if not _HARMLESS.fullmatch(re.sub(r"[\W_²]", "", x.lower()))]:
        scale = [name for name in unread if UNITS.get(name.lower()) in ("mas", "uas", "kpc")]
        samples.chain.notes.append(
            f"{path}: {', '.join(unread[:12])} {'is' if len(unread) == 1 else 'are'} passed on "
            f"unread, as no {convention.name} parameter. If that is wrong, rename with --columns."
            + (" A scale is given by its own options." if scale else "")
        )


@quiet
def _check_values(samples: Samples, params: Values) -> None:
    path, convention = samples.chain.path, samples.convention
    for name, (low, high) in LIMITS.items():
        values = params.get(name, np.empty(0))
        if np.count_nonzero((values < low) | (values > high)) > len(values) / 2:
            raise InputError(
                f"{path}: read as {convention.name}, {name} is about {np.nanmedian(values):.3g}. "
                "Check the order of the columns, and which of them are logarithms"
            )
    sky_rate = np.hypot(params.get("gamma_par", 0.0), params.get("gamma_perp", 0.0))
    angle = sky_rate * params.get("t_e", 10.0) / DAYS_PER_YEAR
    if np.mean(angle > 10) > 0.5 and not samples.chain.record:
        samples.chain.notes.append(
            f"{path}: read as {convention.name}, the lens turns by {np.nanmedian(angle):.3g} "
            "radians during the event. Check the rates' units, and that this is no triple lens."
        )
