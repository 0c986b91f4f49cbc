"""The interface of a cause: something that can make a static lens look as if it moved."""

from typing import Any

import numpy as np

from mlorbit.lens.parameters import LensParameters, Values
from mlorbit.model.causes.linearised import Linearised
from mlorbit.model.components.sources.single import Source, SourceOptions
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem


class Cause:
    """An effect that a model may include. It adds parameters, or changes the likelihoods.

    The methods below suit one that adds a model of the source. One that adds another kind of
    component overrides `is_in` and `extend`, and one that changes the noise `is_in` and `prepare`.

    Attributes:
        name: Its name in the summary.
        word: Its name in files, and in `[model] source` if it has a `source`.
        source: Its component, if that is a model of the source.
        log_prior_odds: ln of the prior odds of a static lens that has it, against a moving lens.
        hidden_share: The rough share of its prior in which its effect is too slight to see.
        is_shared: Whether the moving lens must be given it too, for a fair comparison.
        rank: Causes are tried in this order.
    """

    name: str
    word: str
    source: type[Source] | None = None
    log_prior_odds = 0.0
    hidden_share = 0.1
    is_shared = False
    rank = 100

    @property
    def keys(self) -> dict[str, dict[str, Any]]:
        """The tables and keys of a config that fit it in full."""
        return {"model": {"motion": "static", "source": self.word}}

    def is_in(self, problem: Problem) -> bool:
        """Say whether a problem includes it already."""
        return self.source is not None and isinstance(problem.model.source, self.source)

    def prepare(self, problem: Problem, best: LensParameters) -> Problem | None:
        """Return the problem with the likelihoods that it needs.

        None means that the residuals of the problem's `best` fit show it is not worth trying.
        """
        return problem

    def extend(self, model: Model, start: Values) -> Model:
        """Return the model with its component in the default form, centred on `start`.

        A source takes the place of another cause's, and joins any other model of the source.
        """
        if self.source is None:
            return model.centred_on(model.vector(start))
        old = [model.source] if model.source.is_exclusive else []
        lost = [name for part in old for name in part.names]
        fixed = {name: x for name, x in model.fixed.items() if name not in lost}
        return model.with_component(self.source(SourceOptions(fixed=fixed)), old, start)

    def parameters(self, model: Model) -> tuple[str, ...]:
        """Return the names of its parameters, in a model that includes it."""
        return model.source.names if self.source else ()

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
