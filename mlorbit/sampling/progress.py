"""Messages and progress bars, on standard error."""

import contextlib
import sys
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown, self._bars = shown, list[Any]()

    def say(self, message: str) -> None:
        if self._shown:
            tqdm.write(message, file=sys.stderr)

    @contextlib.contextmanager
    def bar(self, title: str, **options: Any) -> Iterator[Any]:
        """Only the outermost of nested bars is shown."""
        pause = 0.5 if sys.stderr.isatty() else 30.0
        hidden = not self._shown or bool(self._bars)
        with tqdm(desc=title, disable=hidden, mininterval=pause, miniters=0, **options) as bar:
            self._bars.append(bar)
            try:
                yield bar
            finally:
                self._bars.pop()

    def each(self, items: Collection[T], title: str) -> Iterator[T]:
        """Yield the items, with a bar that counts them."""
        if items:
            with self.bar(title, total=len(items), unit="start") as bar:
                for item in items:
                    yield item
                    bar.update()

    def tick(self, state: str) -> None:
        """Show a few words beside the bar."""
        for bar in self._bars[:1]:
            bar.set_postfix_str(state, refresh=False)
            bar.update(0)
