"""A fit's settings: read from TOML or a mapping, and checked for their keys and types."""

import copy
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.text import FilePath
from mlorbit.base.toml_yaml import read_toml
from mlorbit.config import flux_priors, limb_darkening
from mlorbit.config.checking import TABLE_KEYS, checked, typed
from mlorbit.config.data_kinds import DATA_KINDS, checked_entries
from mlorbit.lens.parameters import GEOMETRY
from mlorbit.lens.units import short_date
from mlorbit.model.causes import BOTH_SOURCES, CAUSES, SOURCES
from mlorbit.model.components.motions import MOTIONS
from mlorbit.prior.distributions import describe
from mlorbit.prior.light import options as light
from mlorbit.sampling.samplers import SAMPLERS

CONFIG_VERSION = 1

_SECTIONS: dict[str, dict[str, Any]] = {
    "event": {"name": "event", "coords": object, "t_ref": float},
    "model": {
        "motion": tuple(dict.fromkeys(["keplerian", *MOTIONS])),
        "source": tuple(dict.fromkeys(["single", *SOURCES, BOTH_SOURCES])),
        "lens": str,
        "eccentric_source": bool,
        "rivals": bool,
        "prior_odds": dict,
        "prior": ("orbit", "flat"),
        "log_prior": str,
        "tol": 1e-3,
        "engine": "vbbl",
        "exact": False,
        # A stored fit has "searched" in place of "search", with the starts that were found.
        "solutions": ("start", "all", "search", "searched"),
        "search_effort": float,
    },
    "scale": {"theta_star": object, "theta_e": object, "d_source": object, "galaxy": bool},
    "galaxy": {
        "mass_function": object,
        "source_distance": object,
        "source_motion": dict,
        "remnants": bool,
        "measured": list,
    },
    "light": dict.fromkeys(light.KEYS, object),
    "orbit_prior": {"a": object, "e": object, "period": object},
    "sampler": {
        "method": tuple(dict.fromkeys(["adaptive", *SAMPLERS])),
        "seed": 0,
        "walkers": int,
        "max_steps": 40_000,
        "min_ess": 1000.0,
        "max_rhat": 1.05,
        "cores": int,
        "engine_timeout": 300.0,
    },
    "errors": {"rescale": bool, "clip": float, "correlated": object},
    "output": {"folder": str},
    "plots": {"windows": list, "magnitudes": object, "compare": list},
}
_DATA = {
    **TABLE_KEYS,
    **dict.fromkeys(("format", "use", "satellite", "satellite_origin", "satellite_frame"), str),
    **dict.fromkeys(("error_floor", "reference_flux", "bin_days"), float),
    "band": str,
    "drop_repeats": bool,
    **dict.fromkeys(("detrend", "detrend_relative"), list),
    **dict.fromkeys(("limb_darkening", "location"), object),
    **flux_priors.KEYS,
}
_LENSES = ("binary", "triple")
_BY_PARAMETER = ("start", "fixed", "bounds", "priors")


@dataclass(frozen=True)
class Config:
    """The checked tables of a config, with their defaults. `config["event"]` is one of them."""

    settings: dict[str, Any]
    home: Path  # relative paths start here
    label: str
    stored_in: Path | None = None  # where its fit is now, if that has been named

    def __getitem__(self, section: str) -> Any:
        return self.settings[section]

    @property
    def t_ref(self) -> float:
        if "t_ref" not in self["event"]:
            raise InputError(f"{self.label}: [event] needs t_ref, the date at which [start] holds")
        return float(short_date(self["event"]["t_ref"], "[event] t_ref"))

    @property
    def has_start(self) -> bool:
        return bool(self["start"] or self["starts"]) or {*GEOMETRY} <= {*self["fixed"]}

    @property
    def needs_search(self) -> bool:
        """Whether a fit must first search for its starts."""
        return self["model"]["solutions"] == "search" or not self.has_start

    def as_json(self) -> dict[str, Any]:
        """Return the settings as plain JSON values."""
        # A batch knows its finished events by these, so the later tables add nothing if empty.
        settings = {k: x for k, x in self.settings.items() if x or k not in ("light", "centroids")}
        return json.loads(json.dumps(settings, default=_as_text))

    def path(self, name: str) -> Path:
        if (
            {*name} & {*"\0\n\r"}
            or len(name) > 4000
            or max(map(len, os.fsencode(name).split(b"/"))) > 255
        ):
            raise InputError(f"{self.label}: {name[:40]!r} is no file's name")
        return self.home / os.path.expanduser(name)

    @property
    def folder(self) -> Path:
        default = f"{Path(self.label).stem}_fit"
        return self.stored_in or self.path(self["output"].get("folder", default))


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return describe(value) if hasattr(value, "dist") else str(value)


def load_config(source: FilePath | Mapping[str, Any] | Config) -> Config:
    """Read a config from a TOML file, or from a mapping of the same shape."""
    if isinstance(source, Config):
        return source
    if isinstance(source, Mapping):
        raw, home, label = copy.deepcopy(dict(source)), Path.cwd(), "config"
    else:
        raw, home, label = read_toml(source), Path(source).parent, str(source)

    for key in raw:
        if key not in (
            valid := ("version", "data", "starts", *DATA_KINDS, *_SECTIONS, *_BY_PARAMETER)
        ):
            raise unknown(f"{label}: section", key, valid)
    if typed(raw.get("version", 1), int, f"{label}: version") > CONFIG_VERSION:
        raise InputError(f"{label}: version {raw['version']} needs a newer mlorbit")
    settings: dict[str, Any] = {
        name: checked(raw.get(name, {}), schema, f"{label}: [{name}]")
        for name, schema in _SECTIONS.items()
    }
    for name in _BY_PARAMETER:
        settings[name] = dict(typed(raw.get(name, {}), Mapping, f"{label}: [{name}]"))
    settings["data"] = [
        checked(entry, _DATA, f"{label}: [[data]] {index}")
        for index, entry in enumerate(typed(raw.get("data", []), list, f"{label}: [[data]]"), 1)
    ]
    for index, entry in enumerate(settings["data"], 1):
        if "limb_darkening" in entry:
            where = f"{label}: [[data]] {index} limb_darkening"
            entry["limb_darkening"] = limb_darkening.checked(entry["limb_darkening"], where)
    for kind in DATA_KINDS:
        settings[kind] = checked_entries(raw.get(kind, []), kind, f"{label}: [[{kind}]]")
    settings["starts"] = [
        dict(typed(entry, Mapping, f"{label}: [[starts]] {index}"))
        for index, entry in enumerate(typed(raw.get("starts", []), list, f"{label}: [[starts]]"), 1)
    ]
    if not settings["data"] or any("file" not in entry for entry in settings["data"]):
        raise InputError(f"{label}: give at least one [[data]] table, each with a `file`")
    if not 0 < settings["model"].get("search_effort", 1) <= 100:
        raise InputError(f"{label}: [model] search_effort must be over 0, and at most 100")
    if (lens := settings["model"].get("lens", _LENSES[0])) not in _LENSES:
        raise unknown(f"{label}: [model] lens", lens, _LENSES)
    keys = {cause.key: float for cause in CAUSES if not cause.is_shared}
    odds = checked(settings["model"].get("prior_odds", {}), keys, f"{label}: [model] prior_odds")
    if min(odds.values(), default=0) < 0:
        raise InputError(f"{label}: [model] prior_odds must not be negative")
    for key, value in settings["sampler"].items():
        if key != "method" and (value < 0 or (value == 0 and key not in ("seed", "cores"))):
            raise InputError(f"{label}: [sampler] {key} must be positive, not {value}")
    if not settings["errors"].get("clip", 3) >= 3:
        raise InputError(f"{label}: [errors] clip is in sigmas, and must be 3 or more")
    if not isinstance(settings["errors"].get("correlated", False), bool | list):
        raise InputError(f"{label}: [errors] correlated must be true, false or a list of data sets")
    return Config(settings, home, label)
