"""Warnings about the events that a population is inferred from."""

from collections.abc import Sequence
from typing import NamedTuple

from mlorbit.storage.standing import Standing

_MOST_NAMES = 10


class Input(NamedTuple):
    name: str
    fit: Standing
    was_warned_of: bool  # when it was reweighted
    is_conditioned: bool  # on its projected separation


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def input_warnings(events: list[Input], of: str, has_efficiency: bool) -> list[str]:
    """Name the events whose samples may mislead, and say if the sample as a whole may."""
    kinds = {
        "These did not converge": [x.fit.converged is False for x in events],
        "The motion of these is ambiguous: a static lens with another cause fits as well, so their "
        "orbits may not be real": [x.fit.verdict == "ambiguous" for x in events],
        "These converged, but their fits gave warnings, which are in their summaries": [
            bool(x.fit.warnings and x.fit.converged) for x in events
        ],
        "These were warned of when they were reweighted": [x.was_warned_of for x in events],
        f"In these, {of} is mostly the prior. They belong in the sample, but say little of it": [
            of in x.fit.like_the_prior for x in events
        ],
        "These lack the elements by which the selection on the separation is cancelled, so it may "
        "bias the result": [not (x.is_conditioned or has_efficiency or of == "e") for x in events],
    }
    out = []
    for text, marks in kinds.items():
        if names := [x.name for x, is_marked in zip(events, marks, strict=True) if is_marked]:
            out.append(f"{text}: {listed(names)}.")
    verdicts = {x.fit.verdict for x in events} - {""}
    if "detected" in verdicts and verdicts <= {"detected", "ambiguous"}:
        out.append(
            "No event here has a motion that was marginal or not detected. A sample of detections "
            "alone favours fast orbits, and that selection is not cancelled. Include the other "
            "binary lenses too."
        )
    return out
