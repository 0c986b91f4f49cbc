"""What a finished or stopped fit holds."""

from pathlib import Path

import numpy as np

from mlorbit.fit.checkpoint import Checkpoint
from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.sampler import Convergence, burn_in
from mlorbit.prior.linear import DRIFT_LIMIT, drift, drift_warning


class FitResult:
    """The posterior after burn-in.

    `samples` maps each parameter, element, mass and distance to a (steps, walkers) array, over
    both mirror images of the orbit. `best` is the solution of least chi^2, and `chi2` its value.
    """

    def __init__(
        self, posterior: Posterior, run: Checkpoint, worst: Convergence, converged: bool
    ) -> None:
        model = posterior.model
        self.posterior, self.record, self.converged = posterior, run.record, converged
        self.folder: Path = posterior.config.folder
        self.steps, self.burn = run.steps, burn_in(run.steps)
        self.rhat, self.ess = worst
        columns = dict(zip(run.names, np.moveaxis(run.chain, 2, 0), strict=True))
        self.samples = model.quantities({k: v[self.burn :] for k, v in columns.items()})

        least = np.unravel_index(columns["chi2"].argmin(), columns["chi2"].shape)
        solutions = Coordinates(model).solution(np.array([run.best, run.coords[least]]))[0]
        pair = [{name: float(values[i]) for name, values in solutions.items()} for i in (0, 1)]
        chi2 = [posterior.likelihood(model.curve_parameters(solution)) for solution in pair]
        self.best, self.chi2 = pair[int(np.argmin(chi2))], min(chi2)
        self.warnings = posterior.notes + self._checks()

    def _checks(self) -> list[str]:
        out, likelihood, model = [], self.posterior.likelihood, self.posterior.model
        if not self.converged:
            out.append(
                f"The fit stopped at its limit of {self.steps} steps and has NOT converged "
                f"({Convergence(self.rhat, self.ess)}). Raise [sampler] "
                "max_steps and run the same command to go on."
            )
        points = sum(len(data.times) for data in likelihood.datasets)
        if self.chi2 > 1.2 * points + 5 * np.sqrt(2 * points):
            out.append(
                f"chi^2 is {self.chi2:.0f} for {points} points: the model is wrong or the "
                "photometric errors are too small, and so are the errors given here."
            )
        source = likelihood.fit_fluxes(model.curve_parameters(self.best)).source
        out += [
            f"{data.name} has a negative source flux: check its columns and their sign."
            for data, flux in zip(likelihood.datasets, source, strict=True)
            if flux < 0
        ]
        if model.motion == "linear" and "sz" in self.samples:
            share = np.mean(drift(self.samples, self.samples["t_e"]) > DRIFT_LIMIT)
            out += drift_warning(float(share), "one Einstein time")
        return out
