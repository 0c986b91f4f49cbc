"""The whole prior in another code's own parameters, for a script that does its own sampling."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array, log_zero_if_nan, quiet
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.quirks import Choices, apply_choices, miscomputed
from mlorbit.lens.solution import PARALLAX, motion_of
from mlorbit.lens.translate import decode, event_log_det, impossible, turn_parallax
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.joint import JointPrior
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.prior.scale import scale_measurements

_IGNORED = re.compile(r"-|(flux|fsource|fblend|gblend|ftotal|logk_).*", re.IGNORECASE)


class LensPrior:
    """The prior on the orbit, and the Galaxy's if it is given, in a code's own parameters.

    convention, names
        Whose parameters they are, and their order in the vector; see docs/conventions.md. A name
        "-" is ignored, as are fluxes. For "vbbl" and "rtmodel", `names` may be their number.
    fixed
        Parameters that the vector lacks, by name.
    theta_star, theta_e, d_source
        The scale, as in `reweight`. What the vector does not settle is integrated out.
    mulens_rotation, negative_gamma3, parallaxsystem
        Where a code disagrees with itself. The engines' `parallaxsystem` is needed with `galaxy`.
    """

    def __init__(
        self,
        convention: str,
        names: Sequence[str] | int,
        *,
        orbit: OrbitPrior | None = None,
        galaxy: GalacticPrior | None = None,
        fixed: Mapping[str, float] | None = None,
        theta_star: Any = None,
        theta_e: Any = None,
        d_source: Any = None,
        mulens_rotation: str | None = None,
        negative_gamma3: str | None = None,
        parallaxsystem: int | None = None,
    ) -> None:
        own = get_convention(convention)
        if isinstance(names, int):
            if not own.ordered or names not in (7, 9, 12, 14):
                raise InputError(f"names must list the {convention} parameters, in their order")
            names = [column.name for column in own.columns[:names]]
        self._convention, self._names, self._galaxy = convention, list(names), galaxy
        self._fixed = own.split_epoch(fixed or {})[0]
        own.require([*self._fixed, *(x for x in self._names if not _IGNORED.fullmatch(x))])
        self._columns = own.match([*self._names, *self._fixed])
        example = decode({column.name: np.ones(1) for column in self._columns}, self._columns)[0]
        if galaxy is not None and PARALLAX[0] in example and own.ordered and parallaxsystem is None:
            raise InputError(
                "the Galactic prior needs the parallax's direction, so give the script's "
                "parallaxsystem: 0 is VBBinaryLensing's default, and 1 is north and east"
            )
        if galaxy is not None and galaxy.t_ref is None and PARALLAX[0] in example:
            raise InputError(
                f"{convention} parameters are geocentric: give GalacticPrior its t_ref"
            )
        self._choices = Choices(
            mulens_rotation,
            negative_gamma3,
            1 if parallaxsystem is None or galaxy is None else parallaxsystem,
            galaxy and galaxy.coords,
        )
        motion = motion_of(example)
        self._is_static = motion == "static"
        if self._is_static and galaxy is None:
            raise InputError("names hold no orbital motion, and no galaxy is given")
        if motion != "static" and not {"s0", "alpha0"} <= set(example):
            raise InputError(f"names and fixed lack {own.name_of('s0')} or {own.name_of('alpha0')}")
        # Each asks now for a choice that it would need later.
        apply_choices(example, convention, self._choices)
        miscomputed({name: -x for name, x in example.items()}, convention, self._choices)
        scale = scale_measurements(theta_star, theta_e, d_source, galaxy is not None)
        self._joint = JointPrior(
            orbit or OrbitPrior(), scale, example, motion == "circular", galaxy
        )

    @quiet
    def log_prob(self, p: Array) -> Array:
        """The log-density of a vector, or of many along the last axis; -inf where there is no lens.

        It is flat in the parameters that neither prior speaks of, and is not normalised.
        """
        p = np.asarray(p, dtype=float)
        if p.shape[-1:] != (len(self._names),):
            raise InputError(f"p must hold {', '.join(self._names)}, not shape {p.shape}")
        rows, step = p.reshape(-1, p.shape[-1]), self._joint.rows_at_once // 4
        parts = [self._part(rows[k : k + step]) for k in range(0, len(rows), step)]
        return np.concatenate([np.empty(0), *parts]).reshape(p.shape[:-1])[()]

    def _part(self, rows: np.ndarray) -> np.ndarray:
        values = dict(zip(self._names, rows.T, strict=True))
        values |= {name: np.full(len(rows), x) for name, x in self._fixed.items()}
        solution, log_det = decode(values, self._columns)
        log_det = 0.0 if self._is_static else log_det  # the separation then keeps a flat prior
        bad = ~np.isfinite(sum(solution.values())) | (sum(impossible(solution).values()) > 0)
        solution = apply_choices(solution, self._convention, self._choices)
        bad |= miscomputed(solution, self._convention, self._choices)[0]
        if self._galaxy is not None:
            solution = turn_parallax(solution, self._convention, self._choices, self._galaxy.t_ref)
            log_det = log_det + event_log_det(solution, self._columns, self._joint.replaces_rho)
        density = self._joint(solution, None)[0]
        return np.where(bad, -np.inf, log_zero_if_nan(density + log_det))
