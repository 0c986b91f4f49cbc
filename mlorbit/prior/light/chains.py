"""The stars' light for another code's samples, whose fluxes are among their columns."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.toml_yaml import read_toml
from mlorbit.lens.parameters import flux_names
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.light.options import Calibrated, by_band, read_options
from mlorbit.prior.light.stars import StarLight

# The magnitude of a flux of 1, where each code has converted magnitudes.
_ZERO_POINTS = {"mulensmodel": 22.0, "mulensmodel2": 22.0, "pylima": 27.4, "rtmodel": 0.0}
_OTHERWISE = 18.0
# How a source's column begins, and how that of its blend may. The last two are pyLIMA's.
_BLENDS = {"flux_s": ["flux_b"], "source_flux": ["blend_flux"], "fs": ["fb"]}
_BLENDS["fsource"] = ["fblend", "gblend", "ftotal"]


def light_table(given: Any) -> tuple[dict[str, Any], Path]:
    """Return a [light] table, given that or a TOML file with one; and where its paths start."""
    if isinstance(given, Mapping):
        return dict(given), Path()
    if not isinstance(given, str | Path):
        raise InputError(f"light must be a table like [light], or a TOML file, not {given!r}")
    if not isinstance(table := read_toml(given).get("light"), dict):
        raise InputError(f"{given} has no [light] table")
    return table, Path(given).parent


def _blend_of(source: str, names: Sequence[str]) -> str | None:
    lowered = {name.lower(): name for name in names}
    for start, others in _BLENDS.items():
        if source.lower().startswith(start):
            for other in others:
                if found := lowered.get(other + source.lower().removeprefix(start)):
                    return found
    return None


class ChainLight:
    """A [light] table whose `bands` name columns.

    Args:
        given: The table, or a TOML file with it.
        names: The columns that there are.
        convention: Whose they are.

    Attributes:
        columns: Those that it reads.
        record: The table, as plain JSON values.
    """

    def __init__(self, given: Any, names: Sequence[str], convention: str) -> None:
        self._table, self._home = light_table(given)
        self._convention, self._pairs = convention, dict[str, tuple[str, str | None]]()
        for band, value in by_band(self._table, "bands").items():
            own = [*value] if isinstance(value, list | tuple) else [value]
            if len(own) not in (1, 2):
                raise InputError(
                    f"light: bands: {band} must name the source's flux, and its blend's"
                )
            for name in (x for x in own if x not in names):
                raise unknown(f"light: bands: {band}: column", name, names)
            self._pairs[band] = own[0], own[1] if own[1:] else _blend_of(own[0], names)
        self.columns = [name for pair in self._pairs.values() for name in pair if name]
        self.record = json.loads(json.dumps(self._table, default=_as_plain))

    def stars(
        self, coords: Any, galaxy: GalacticPrior | None, has_angle: bool, notes: list[str]
    ) -> StarLight:
        """Return the model of the light, and add any warnings to the notes."""
        zero_point = _ZERO_POINTS.get(self._convention, _OTHERWISE)
        calibrated = {
            band: Calibrated(
                zero_point,
                f"{source} holds fluxes",
                "" if blend else f"no column holds the blend of {source}",
            )
            for band, (source, blend) in self._pairs.items()
        }
        try:
            options = read_options(self._table, calibrated, coords, notes, self._home.joinpath)
        except InputError as error:
            raise InputError(f"light: {error}") from None
        return StarLight(options, galaxy, has_angle)

    def fluxes(self, columns: Mapping[str, np.ndarray], rows: slice) -> dict[str, np.ndarray]:
        """Return these rows' fluxes, under their `flux_names`."""
        out = {}
        for band, (source, blend) in self._pairs.items():
            own, _, other, _ = flux_names(band)
            out[own] = columns[source][rows]
            if blend:
                out[other] = columns[blend][rows]
                if re.match("gblend", blend, re.IGNORECASE):
                    out[other] = out[other] * out[own]
                elif re.match("ftotal", blend, re.IGNORECASE):
                    out[other] = out[other] - out[own]
        return out


def _as_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)
