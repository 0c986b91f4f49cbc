"""The log-probability of a configured fit, for any sampler."""

import json
import math
import runpy
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.data.errors import Adjustment, adjusted
from mlorbit.data.likelihood import Likelihood
from mlorbit.fit.config import Config, load_config
from mlorbit.fit.identity import fingerprint
from mlorbit.fit.inputs import read_datasets, read_follow_up
from mlorbit.fit.model import LogPrior, Model
from mlorbit.fit.motions.base import SKY_RATES
from mlorbit.fit.start import read_starts
from mlorbit.kepler.arrays import Array
from mlorbit.lens.solution import GEOMETRY, PARALLAX, Solution, mirrored
from mlorbit.prior.distributions import describe


class Posterior:
    """A picklable function from a vector of the free parameters to its log-probability.

    `config` is a TOML file or a mapping of the same shape. `log_prior` is a term of your own: it
    gets a dict of the parameters, elements, masses and distances, and returns a log-density.
    `names` gives the order of the vector, in mlorbit's own units and with nothing logged, and
    `start` is the config's starting point.
    """

    def __init__(self, config: Any, log_prior: LogPrior | None = None) -> None:
        self.config = config = load_config(config)
        follow_up = read_follow_up(config)
        self.notes = list(follow_up.notes)  # warnings about the input
        try:
            if "log_prior" in config["model"]:
                if log_prior is not None:
                    raise InputError("log_prior is given both here and as an argument")
                log_prior = _FromFile(config)
            starts = read_starts(config, self.notes)
            self.model = Model(config, starts["start"], log_prior, follow_up)
            if not self.model.names:
                raise InputError("[fixed] leaves no parameter to fit")
            self.starts = {name: self.model.vector(start) for name, start in starts.items()}
        except InputError as error:
            raise InputError(f"{config.label}: {error}") from None
        self.names, self.start = self.model.names, self.model.start
        self.stated = datasets = read_datasets(config, self.model.t_ref)  # before `adjust`
        self.notes += [note for data in datasets for note in data.notes]
        self.likelihood = Likelihood(
            datasets,
            coords=config["event"].get("coords"),
            t_ref=self.model.t_ref,
            **{key: config["model"][key] for key in ("tol", "engine", "exact")},
        )
        for note in self.notes:
            warnings.warn(note, MlorbitWarning, stacklevel=2)

    def __call__(self, x: Array) -> float:
        solution = self._solution(x)
        cheap = float(self.model.log_cheap(solution))
        if (
            self.model.kind.folded and self.model.follow_up.breaks_mirror
        ):  # x stands for both images
            cheap = float(np.logaddexp(cheap, self.model.log_cheap(mirrored(solution))))
        return cheap - self.chi2(x) / 2 if cheap > -math.inf else -math.inf

    def log_prior(self, x: Array) -> float:
        return float(self.model.log_prior(self._solution(x)))

    def chi2(self, x: Array) -> float:
        """Of the photometry."""
        return self.likelihood(self.model.curve_parameters(self._solution(x)))

    def quantities(self, x: Array) -> dict[str, Array]:
        """Parameters, elements, masses and distances, of one vector or an array of them."""
        return self.model.quantities(self._solution(x))

    def adjust(self, found: list[Adjustment]) -> None:
        """Rescale and clip the stated data, by one of these for each set."""
        pairs = zip(self.stated, found, strict=True)
        self.likelihood = self.likelihood.with_data([adjusted(data, by) for data, by in pairs])

    def starting_curve(self) -> Solution:
        """The start's light curve; with linear motion, if its depth makes no orbit."""
        start = self.model.curve_parameters(self._solution(self.start))
        if self.likelihood(start) < math.inf:
            return start
        whole = self._solution(self.start)
        return Solution({x: whole[x] for x in (*GEOMETRY, *PARALLAX, *SKY_RATES) if x in whole})

    def _solution(self, x: Array) -> Solution:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (len(self.names),):
            raise InputError(f"x must hold {', '.join(self.names)}, not shape {x.shape}")
        return self.model.solution(x)

    def settings(self) -> dict[str, Any]:
        """The config, with its defaults, as plain JSON values."""
        return json.loads(json.dumps(self.config.settings, default=_as_text))

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that shapes the chain; when and how it stops is left out."""
        return fingerprint(self.settings(), self.config, self.model, self.stated)


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return describe(value) if hasattr(value, "dist") else str(value)


class _FromFile:
    """The function that a config names as "file.py:function". It pickles as that name."""

    def __init__(self, config: Config) -> None:
        file, _, self._name = config["model"]["log_prior"].rpartition(":")
        self._path = config.path(file).absolute()
        if not self._path.is_file():
            raise InputError(f"[model] log_prior must be 'file.py:function'; no file {self._path}")
        self.source = self._path.read_text(errors="replace")
        self._function = self._load(self._path, self._name)

    @staticmethod
    def _load(path: Path, name: str) -> LogPrior:
        try:
            return runpy.run_path(str(path))[name]
        except Exception as error:
            raise InputError(f"cannot load {name} from {path}: {error!r}") from error

    def __call__(self, values: dict[str, float]) -> float:
        return self._function(values)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_function"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=self._load(state["_path"], state["_name"]))
