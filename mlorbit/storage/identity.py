"""Where a fit is stored, and what a resumed run knows it by."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class FitIdentity:
    """What the config says of a fit's storage. Storage keeps the settings, but never reads them.

    Attributes:
        folder: The fit's folder.
        home: The folder at which the settings' relative paths start.
        settings: The config with its defaults, as plain JSON values.
        fingerprint: A digest of each thing that shapes the chain, by name.
        changes: Takes a stored record, and names what differs between that fit and this one.
    """

    folder: Path
    home: Path
    settings: dict[str, Any]
    fingerprint: dict[str, str]
    changes: Callable[[dict[str, Any]], list[str]]
