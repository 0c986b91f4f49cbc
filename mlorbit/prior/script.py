"""The whole prior in another code's own parameters, for a script that does its own sampling."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.parameters import PARALLAX, motion_of
from mlorbit.lens.quirks import Choices, apply_choices, miscomputed
from mlorbit.lens.translate import decode, event_log_det, interpret_samples, is_broken
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.joint import JointPrior
from mlorbit.prior.light.chains import ChainLight
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.prior.scale import scale_measurements

_IGNORED = re.compile(r"-|(flux|fsource|fblend|gblend|ftotal|logk_).*", re.IGNORECASE)


class LensPrior:
    """The prior on the orbit, and the Galaxy's if it is given, in a code's own parameters.

    What the parameters leave open of the scale is integrated out.

    Args:
        convention: Whose parameters they are; docs/conventions.md lists their names and units.
        names: Their order in the vector. "-" is ignored, as are fluxes. For "vbbl" and "rtmodel"
            it may be their number.
        orbit: An `OrbitPrior`; by default, the default one.
        galaxy: A `GalacticPrior`, or None.
        fixed: The parameters that the vector lacks, by name.
        theta_star: The source's angular radius, in microarcseconds: a value, a (value, sigma) pair
            or a scipy distribution.
        theta_e: In its place, the angular Einstein radius in mas, in the same forms.
        d_source: The source's distance in kpc, in the same forms.
        mulens_rotation: For MulensModel's orbits, "computed" as 3.12 does, or "documented".
        negative_gamma3: For the engines' circular orbits with gamma3 < 0, "mirror" or "drop".
        parallaxsystem: The engines' setting, 0 or 1, which `galaxy` needs.
        light: A table like a config's [light], or a TOML file with one; see docs/light.md. Its
            `bands` name fluxes among `names`.
        coords: The event's place on the sky, which `light` needs if there is no `galaxy`.

    Raises:
        InputError: If a name is unknown, or a choice or a parameter that is needed is lacking.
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
        light: Any = None,
        coords: Any = None,
    ) -> None:
        own = get_convention(convention)
        if isinstance(names, int):
            if not own.ordered or names not in (7, 9, 12, 14):
                raise InputError(f"names must list the {convention} parameters, in their order")
            names = [column.name for column in own.columns[:names]]
        self._convention, self._names, self._galaxy = convention, list(names), galaxy
        self._fixed = own.split_epoch(fixed or {})[0]
        self._light = None if light is None else ChainLight(light, self._names, convention)
        fluxes = self._light.columns if self._light else []
        others = (x for x in self._names if not (_IGNORED.fullmatch(x) or x in fluxes))
        own.require([*self._fixed, *others])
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
        if self._is_static and galaxy is None and light is None:
            raise InputError("names hold no orbital motion, and no galaxy is given")
        if motion != "static" and not {"s0", "alpha0"} <= set(example):
            raise InputError(f"names and fixed lack {own.name_of('s0')} or {own.name_of('alpha0')}")
        # Each asks now for a choice that it would need later.
        apply_choices(example, convention, self._choices)
        miscomputed({name: -x for name, x in example.items()}, convention, self._choices)
        stars, notes = None, list[str]()
        if self._light:
            has_angle = theta_star is not None or theta_e is not None or "rho" not in example
            has_angle |= "mass" in example
            stars = self._light.stars(
                coords or (galaxy and galaxy.coords), galaxy, has_angle, notes
            )
            notes += [] if stars.bands else stars.colour_warnings({})
        by_light = bool(stars and stars.gives_radius)
        scale = scale_measurements(
            theta_star, theta_e, d_source, galaxy is not None, False, by_light
        )
        self._joint = JointPrior(
            orbit or OrbitPrior(), scale, example, motion == "circular", galaxy, light=stars
        )
        if stars and not self._joint.physical:
            raise InputError("light needs a scale: give d_source or galaxy")
        for note in notes + (stars.unused() if stars else []):
            warnings.warn(note, MlorbitWarning, stacklevel=2)

    @quiet
    def log_prob(self, p: Array) -> Array:
        """Evaluate the prior. It is not normalised, and is flat in what neither prior speaks of.

        Args:
            p: Vectors in the code's own units, in shape (..., len(names)).

        Returns:
            The log-density, in shape (...); -inf where there is no such lens.

        Raises:
            InputError: If the last axis has another length.
        """
        p = np.asarray(p, dtype=float)
        if p.shape[-1:] != (len(self._names),):
            raise InputError(f"p must hold {', '.join(self._names)}, not shape {p.shape}")
        rows, step = p.reshape(-1, p.shape[-1]), max(self._joint.rows_at_once // 4, 1)
        parts = [self._part(rows[k : k + step]) for k in range(0, len(rows), step)]
        return np.concatenate([np.empty(0), *parts]).reshape(p.shape[:-1])[()]

    def _part(self, rows: np.ndarray) -> np.ndarray:
        values = dict(zip(self._names, rows.T, strict=True))
        values |= {name: np.full(len(rows), x) for name, x in self._fixed.items()}
        params, log_det = decode(values, self._columns)
        log_det = 0.0 if self._is_static else log_det  # the separation then keeps a flat prior
        broken, t_ref = is_broken(params), self._galaxy and self._galaxy.t_ref
        params, wrong, _ = interpret_samples(params, self._convention, self._choices, t_ref)
        if self._galaxy is not None:
            log_det = log_det + event_log_det(params, self._columns, self._joint.replaces_rho)
        fluxes = self._light.fluxes(values, slice(None)) if self._light else {}
        density = self._joint(params | fluxes, None)[0]
        return np.where(broken | wrong, -np.inf, log_zero_if_nan(density + log_det))
