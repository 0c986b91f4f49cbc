"""The interface of a cause: something that can make a static lens look as if it moved."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from mlorbit.lens.parameters import LensParameters, Values
from mlorbit.model.causes.linearised import Linearised
from mlorbit.model.components.sources.single import Source, SourceOptions
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem

# The share of solar-type stars that have a companion, and the mean and the scatter of its
# log10(period / days) (Raghavan et al. 2010, ApJS 190, 1).
_MULTIPLE, _LOG_PERIOD, _PERIOD_DEX = 0.44, 5.03, 2.28


def companion_odds(shortest: float, longest: float) -> float:
    """Return the odds that a source has a companion with a period between these, in days."""
    ends = ndtr((np.log10([shortest, longest]) - _LOG_PERIOD) / _PERIOD_DEX)
    chance = _MULTIPLE * float(ends[1] - ends[0])
    return chance / (1 - chance)


class Cause:
    """An effect that a model may include. It adds parameters, or changes the likelihoods.

    The methods below suit one that adds a model of the source. One that adds another kind of
    component overrides `is_in` and `extend`, and one that changes the noise `is_in` and `prepare`.

    Attributes:
        name: Its name in the summary.
        word: Its name in files, and in `[model] source` if it has a `source`.
        source: Its component, if that is a model of the source.
        prior_odds: The odds that an event has it, anywhere within its prior.
        is_shared: Whether every model must have it, for a fair comparison, if the data show it.
        rank: Causes are tried in this order.
    """

    name: str
    word: str
    source: type[Source] | None = None
    prior_odds = 1.0
    is_shared = False
    rank = 100

    @property
    def keys(self) -> dict[str, dict[str, Any]]:
        """The tables and keys of a config that fit it in full."""
        return {"model": {"motion": "static", "source": self.word}}

    @property
    def key(self) -> str:
        """Its name in `[model] prior_odds`."""
        return self.name.replace(" ", "_")

    def is_in(self, problem: Problem) -> bool:
        """Say whether a problem includes it already."""
        return self.source is not None and any(
            isinstance(part, self.source) for part in problem.model.sources
        )

    def prepare(self, problem: Problem, best: LensParameters) -> Problem | None:
        """Return the problem with the likelihoods that it needs.

        None means that the residuals of the problem's `best` fit show it is not worth trying.
        """
        return problem

    def extend(self, model: Model, start: Values) -> Model:
        """Return the model with its component in the default form, centred on `start`."""
        if self.source is None:
            return model.centred_on(model.vector(start))
        return model.with_component(self.source(SourceOptions(fixed=model.fixed)), [], start)

    def parameters(self, model: Model) -> tuple[str, ...]:
        """Return the names of its parameters, in a model that includes it."""
        return tuple(filter(self.source.may_have, model.source_names)) if self.source else ()

    def scan(self, fit: Linearised) -> list[np.ndarray]:
        """Return promising starts near a fit that includes it, each as `Linearised.trials` does.

        By default there is one: the fit itself.
        """
        return [fit.point[None]]

    def solution_name(self, params: Values, number: int) -> str:
        """Name one of the solutions that its scan led to. They are counted from 1."""
        return f"{self.name} {number}"

    def describe(self, best: Values) -> str:
        """Return the words that follow "a static lens with", for these best parameters."""
        return self.name
