"""How far a fit's samples can be trusted: its verdict and its warnings, which go with them."""

import contextlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Standing(NamedTuple):
    """What is stored in the record of a fit's samples, and of any table reweighted from them.

    Attributes:
        converged: Whether the chain converged; None if that is not known.
        verdict: That on the lens's motion; empty if it is not known.
        warnings: All that the fit warned of.
        like_the_prior: The elements whose posterior is mostly their prior.
    """

    converged: bool | None = None
    verdict: str = ""
    warnings: Sequence[str] = ()
    like_the_prior: Sequence[str] = ()


def standing_of(path: Any, record: dict[str, Any]) -> Standing:
    """Return that of a file with this record. Where it has none, its fit's summary may."""
    stored = record.get("fit") if record.get("format") == "reweight" else record
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        if record.get("format") in ("fit", "samples") and "verdict" not in record:
            stored = json.loads(Path(path).with_name("summary.json").read_bytes())
            stored["verdict"] = (stored.get("detection") or {}).get("verdict", "")
    if not isinstance(stored, dict):
        return Standing()
    lists = (stored.get(key) for key in ("warnings", "like_the_prior"))
    warnings, elements = ([*map(str, x)] if isinstance(x, list | tuple) else [] for x in lists)
    return Standing(stored.get("converged"), str(stored.get("verdict", "")), warnings, elements)
