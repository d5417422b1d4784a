"""Progress on a terminal for slow steps; nothing in a pipe."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from pysae.errors import is_aside

T = TypeVar("T")
_DELAY_SECONDS = 1.5


def _quiet() -> bool | None:
    """None leaves it to whether there is a terminal. One of many tasks shows no bar."""
    return is_aside() or None


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar once they have taken a while."""
    yield from tqdm(items, label, total, leave=False, disable=_quiet(), delay=_DELAY_SECONDS)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show the elapsed time of a step whose length is not known in advance."""
    with tqdm(
        desc=label,
        bar_format="{desc} {elapsed}",
        leave=False,
        disable=_quiet(),
        delay=_DELAY_SECONDS,
    ) as bar:
        if bar.disable:
            yield
            return
        done = threading.Event()

        def tick() -> None:
            while not done.wait(0.5):
                bar.update()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
