"""How quantities are written in tables and on axes."""

import math
from typing import Any

from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import UNITS, unit_of
from mlorbit.report.summary import Interval, figures, in_units_of, power_of_ten

_SYMBOLS = {
    "a": "a",
    "e": "e",
    "inc": "i",
    "node": r"\Omega",
    "node_binary": r"\Omega_\mathrm{binary}",
    "node_north": r"\Omega_\mathrm{north}",
    "arg_peri": r"\omega",
    "mean_anomaly": r"M_\mathrm{ref}",
    "period": "P",
    "t_peri": r"t_\mathrm{peri}",
    "mass": r"M_\mathrm{L}",
    "mass_1": "M_1",
    "mass_2": "M_2",
    "mass_3": "M_3",
    "s3": "s_3",
    "q3": "q_3",
    "psi": r"\psi",
    "q_source": r"q_\mathrm{S}",
    "r_e": r"r_\mathrm{E}",
    "theta_e": r"\theta_\mathrm{E}",
    "theta_star": r"\theta_*",
    "mu_rel": r"\mu_\mathrm{rel}",
    "mu_rel_helio": r"\mu_\mathrm{rel,hel}",
    "a_perp": r"a_\perp",
    "pi_e": r"|\pi_\mathrm{E}|",
    "t_star": "t_*",
    "mu_source_n": r"\mu_\mathrm{S,N}",
    "mu_source_e": r"\mu_\mathrm{S,E}",
    "d_lens": r"D_\mathrm{L}",
    "d_source": r"D_\mathrm{S}",
    "energy_ratio": r"(E_\mathrm{kin}/E_\mathrm{pot})_\perp",
    "s0": "s_0",
    "sz": "s_z",
    "a_s": "a_s",
    "q": "q",
    "u0": "u_0",
    "alpha0": r"\alpha_0",
    "rho": r"\rho",
    "t_e": r"t_\mathrm{E}",
    "t0": "t_0",
    "pi_e_n": r"\pi_\mathrm{E,N}",
    "pi_e_e": r"\pi_\mathrm{E,E}",
    "gamma_par": r"\gamma_\parallel",
    "gamma_perp": r"\gamma_\perp",
    "gamma_z": r"\gamma_z",
    "xi_period": r"P_\xi",
    "xi_a": r"a_\xi",
    "xi_inc": r"i_\xi",
    "xi_node": r"\Omega_\xi",
    "xi_phase": r"\lambda_\xi",
    "xi_e": r"e_\xi",
    "xi_arg_peri": r"\omega_\xi",
    "t0_2": "t_{0,2}",
    "u0_2": "u_{0,2}",
    "rho_2": r"\rho_2",
    "flux_ratio": "F_2/F_1",
}
_PLAIN = {"AU": "au", "solMass": "Msun", "1 / yr": "1/yr", "mas / yr": "mas/yr"}
_TEX = {
    "mas/yr": "mas yr$^{-1}$",
    "Msun": r"$M_\odot$",
    "1/yr": "yr$^{-1}$",
    "MJup": r"$M_\mathrm{Jup}$",
    "MEarth": r"$M_\oplus$",
    "uas": r"$\mu$as",
    "r_E": r"$r_\mathrm{E}$",
}
# In solar masses: each unit, and the mass up to which a body is given in it.
_BODIES = {"MEarth": (3.003489e-6, 1e-4), "MJup": (9.545942e-4, 0.025)}


def unit(name: str, physical: bool) -> str:
    if name == "a" and not physical:
        return "r_E"
    return _PLAIN.get(unit_of(name, physical), unit_of(name, physical))


def shown_unit(stored: str) -> str:
    """Return the unit of tables and plots for a stored one: they give angles in degrees."""
    return "deg" if stored == "rad" else stored


def shown(name: str, value: Array) -> Array:
    """Convert a quantity's stored values to the unit of tables and plots."""
    return value * 180 / math.pi if UNITS.get(name) == "rad" else value


def shown_interval(name: str, found: Interval) -> Interval:
    return Interval(*(shown(name, x) for x in found))


def as_quoted(
    name: str, own: str, ranges: list[Interval], typical: float | None = None
) -> tuple[str, list[Interval]]:
    """Return the unit and the ranges of a table's row, with a planet in Earths or Jupiters.

    `own` is the unit that they have. The `typical` value chooses the new one, so that all of a
    fit's tables agree. By default it is the largest median.
    """
    for new, (size, most) in _BODIES.items() if name.startswith("mass_") and ranges else ():
        if (typical or max(x.median for x in ranges)) < most:
            return new, [in_units_of(x, size) for x in ranges]
    return own, ranges


def _symbol(name: str) -> str:
    if unit_of(name, True) != "mag":
        return _SYMBOLS.get(name, r"\mathrm{" + name.replace("_", r"\_") + "}")
    kind, *bands = name.split("_")
    text = "-".join(x if len(x) == 1 else rf"\mathrm{{{x}}}" for x in bands)
    whose = {"colour": "S", "colour0": "S,0"}.get(kind, kind[0].upper())
    return (f"({text})" if bands[1:] else text) + rf"_\mathrm{{{whose}}}"


def label(name: str, physical: bool, log: bool = False) -> str:
    """Return a quantity's label in TeX, for matplotlib and LaTeX alike."""
    own = shown_unit(unit(name, physical))
    symbol = (r"\log_{10} " if log else "") + _symbol(name)
    return f"${symbol}$" + (f" [{_TEX.get(own, own)}]" if own else "")


def latex_row(
    name: str, own: str, ranges: list[Interval | None], mark: str = "", typical: float | None = None
) -> list[str]:
    """Return a quantity's label and its cells, which share a unit and any power of ten."""
    own, known = as_quoted(name, own, [x for x in ranges if x], typical)
    power, scaled = power_of_ten(*known), iter(known)
    units = " ".join(filter(None, [f"$10^{{{power}}}$" * bool(power), _TEX.get(own, own)]))
    cells = [_latex_cell(in_units_of(next(scaled), 10.0**power)) if x else "" for x in ranges]
    return [f"${_symbol(name)}$" + f" [{units}]" * bool(units) + mark, *cells]


def _latex_cell(found: Interval) -> str:
    median, up, down = figures(found)
    return f"${median}$" if up == down == "0" else f"${median}^{{+{up}}}_{{-{down}}}$"


def latex_table(titles: list[str], rows: dict[str, list[Any]], physical: bool, note: str) -> str:
    """A tabular that needs no package."""
    body = [" & ".join(latex_row(k, shown_unit(unit(k, physical)), x)) for k, x in rows.items()]
    head = [rf"\begin{{tabular}}{{l{'c' * len(titles)}}}", r"\hline"]
    head += [" & ".join(["Quantity", *titles]) + r" \\", r"\hline"]
    notes = [rf"\multicolumn{{{len(titles) + 1}}}{{l}}{{\footnotesize {note}}} \\"] * bool(note)
    lines = [*head, *(rf"{line} \\" for line in body), r"\hline", *notes, r"\end{tabular}", ""]
    return "\n".join(lines)
