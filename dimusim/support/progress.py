"""Progress bars: on stderr, for long work only, and silent off a terminal."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


class _Bar(tqdm):  # type: ignore[misc]
    monitor_interval = 0  # no background thread, which a later fork would copy badly
    is_silenced = False


# tqdm's default lock is a semaphore between processes, which some hosts lack and a killed process leaks.
_Bar.set_lock(threading.RLock())


def silence() -> None:
    """Show no bars from now on: for a worker process, which shares its parent's terminal."""
    _Bar.is_silenced = True


def progress_bar(description: str, total: int, unit: str) -> Any:
    return _Bar(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=total > 9999,
        disable=_Bar.is_silenced or None,
        delay=1,
        leave=False,
    )


@contextmanager
def share_bar(description: str) -> Iterator[Callable[[float], None]]:
    """For work whose count of steps is not known ahead. The function takes the share that is done."""
    with progress_bar(description, 1, "") as bar:
        bar.bar_format, bar.miniters = "{l_bar}{bar}| [{elapsed}<{remaining}]", 0
        yield lambda share: bar.update(min(share, 1) - bar.n)


@contextmanager
def status_line(description: str) -> Iterator[Callable[[], None]]:
    """For work whose end cannot be foreseen: a line with the time so far. The function redraws it."""
    with progress_bar(description, 0, "") as bar:
        bar.bar_format, bar.miniters = "{desc} [{elapsed}]", 0
        yield lambda: bar.update(0)


def tracked(items: Iterable[T], description: str) -> Iterator[T]:
    """The items, with a bar that shows how many have been taken."""
    steps = list(items)
    with progress_bar(description, len(steps), "step") as bar:
        for step in steps:
            yield step
            bar.update()
