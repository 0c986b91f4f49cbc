"""The parameters that show a model to be something other than two bodies lensing one source."""

import re
from collections.abc import Iterable

from mlorbit.base.errors import InputError

# As MulensModel, pyLIMA, RTModel and VBMicrolensing name them, with only their letters and digits.
_FAMILIES = {
    "a triple lens": "(s|q|sep|separation|massratio|eps|epsilon)(2|3|13|21|31|23|32)|psi",
    "xallarap": r"xi(\d|n|e|[a-z]{3,})|xallarap\w*|t0xi|qsource|qs",
    "a binary source": r"(t0|u0|rho|tstar)[12]|deltat0|deltau0|fr|fluxratio|qflux\w*",
    "a lens with external shear": "convergencek|shearg|dkdt|dgdt",
}


def refuse_other_families(names: Iterable[str]) -> None:
    names = list(names)
    keys = [re.sub("^(log10|log|ln)", "", re.sub("[^a-z0-9]", "", x.lower())) for x in names]
    for family, form in _FAMILIES.items():
        found = [name for name, key in zip(names, keys, strict=True) if re.fullmatch(form, key)]
        if family == "a binary source":
            found += [name for name in names if re.fullmatch(r"flux_s2_\d+", name)]
        if found:
            raise other_family(family, f"it has {', '.join(found[:4])}")


def other_family(family: str, why: str) -> InputError:
    return InputError(
        f"this is a model with {family} ({why}); from other codes, mlorbit takes two lens bodies "
        "and one source"
    )
