"""One event of a batch: what to fit, and what came of it."""

import contextlib
import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from mlorbit.base.errors import InputError
from mlorbit.base.output import provenance, read_provenance, to_json, write_text
from mlorbit.base.text import first_bytes
from mlorbit.storage.files import CANDIDATES, CHECKPOINT, JOURNAL

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
WAITING = "waiting"  # while the batch runs, for an event that has not ended yet
INTERRUPTED = "interrupted"  # by the cluster, and through no fault of its own
TABLE, PAGE = "events.ecsv", "index.html"
_MARKS = {TABLE: b"format: batch", PAGE: b'"generator" content="mlorbit"'}  # of a batch's own files
QUANTITIES = ("s0", "q", "t_e", "period", "a", "e", "mass", "d_lens", "theta_star")
Outcome = dict[str, Any]


class Job(NamedTuple):
    """All that a worker needs, as plain values.

    Attributes:
        name: The event's name, as the user gave it.
        folder: The absolute path of its fit.
        config: A TOML file's absolute path, or else a mapping of the same shape.
        home: Where that mapping's relative paths start.
        digest: Of the config and of what its files hold, by which a finished event is known.
        fault: Why the event cannot be fitted, if that is plain already.
        code: A digest of the files of its `log_prior`, which a fit cannot all see for itself.
        earlier_digest: What `digest` was in a batch of an older format, if that sufficed.
    """

    name: str
    folder: str
    config: Any = None
    home: str = ""
    digest: str = ""
    fault: str = ""
    code: str = ""
    earlier_digest: str = ""

    @property
    def record(self) -> Path:
        """The file that holds its outcome. It is hidden, so a new fit finds its folder empty."""
        return Path(self.folder, ".batch.json")

    def _stored(self) -> tuple[dict[str, Any], Outcome]:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, InputError):
            stored = json.loads(self.record.read_bytes())
            return read_provenance(self.record, stored["mlorbit"]), dict(stored["outcome"])
        return {}, {}

    def finished(self) -> Outcome | None:
        """Return the stored outcome, unless the fit failed or its input has changed since."""
        record, outcome = self._stored()
        is_own = record.get("digest") in (self.digest, self.earlier_digest or self.digest)
        return (
            outcome if outcome and is_own and Path(self.folder, "summary.json").is_file() else None
        )

    def has_other_code(self) -> bool:
        """Say whether the folder's fit was begun with another `log_prior`."""
        return self._stored()[0].get("code", self.code) != self.code

    def store(self, outcome: Outcome) -> None:
        """Keep an outcome; an empty one says that the fit has begun."""
        record = provenance("batch event", digest=self.digest, code=self.code)
        write_text(self.record, to_json({"mlorbit": record, "outcome": outcome}))


def is_batch_file(path: Path) -> bool:
    """Say whether this is the table or the page that a batch wrote."""
    return path.name in _MARKS and path.is_file() and _MARKS[path.name] in first_bytes(path, 20_000)


def has_begun(folder: Path) -> bool:
    """Say whether a fit or a batch has ever run in this folder."""
    marks = ".batch.lock", ".batch.json", CHECKPOINT, JOURNAL, f"{CANDIDATES}.json"
    return any((folder / name).exists() for name in marks)


def folder_name(name: str) -> str:
    """Return a name that is safe as a folder's. If it had to be changed, a digest ends it."""
    safe = re.sub("[^A-Za-z0-9_+-]+", "_", name).strip("_-")[:60]
    if safe and safe == name:
        return safe
    return f"{safe or 'event'}_{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def failure(message: str, seconds: float = 0.0) -> Outcome:
    return {"status": FAILED, "message": " ".join(message.split())[:2000], "seconds": seconds}


def outcome_of(folder: Path, seconds: float) -> Outcome:
    """Return the main figures of a fit's summary."""
    summary = json.loads((folder / "summary.json").read_bytes())
    found, quantities = summary["detection"] or {}, summary["quantities"]
    out: Outcome = {"status": CONVERGED if summary["converged"] else NOT_CONVERGED}
    out |= {"verdict": found.get("verdict", ""), "log_bayes": found.get("log_bayes")}
    out |= {"chi2": summary["chi2"], "points": sum(x["points"] for x in summary["data"])}
    out |= {"solutions": len(summary["solutions"]), "seconds": round(seconds, 1)}
    for name in (x for x in QUANTITIES if x in quantities and (x != "a" or "mass" in quantities)):
        own = quantities[name]
        out |= {name: own["median"], f"{name}_low": own["low"], f"{name}_high": own["high"]}
    return out | {"warnings": " ".join(summary["warnings"])}
