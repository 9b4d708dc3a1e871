"""Progress bars for long work. They are off unless the command line turns them on."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Step = TypeVar("_Step")
_shown: ContextVar[bool] = ContextVar("shown", default=False)
_DELAY = 0.5  # seconds before a bar appears, and between its updates


@contextmanager
def show_progress(shown: bool) -> Iterator[None]:
    """Show bars on standard error within this block."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def track(steps: Sequence[_Step], label: str) -> Iterator[_Step]:
    """Iterate over ``steps``, with a bar whose clock also runs during a step."""
    if not _shown.get():
        yield from steps
        return
    from tqdm import tqdm

    layout = (
        "{desc}: {percentage:3.0f}%|{bar}| {elapsed}" if len(steps) > 1 else "{desc}: {elapsed}"
    )
    finished = threading.Event()
    with tqdm(
        total=len(steps), desc=label, bar_format=layout, leave=False, delay=_DELAY, miniters=0
    ) as bar:

        def tick() -> None:
            while not finished.wait(_DELAY):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            for step in steps:
                yield step
                bar.update()
        finally:
            finished.set()
            clock.join()


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show ``label`` and a clock while one long step runs."""
    for _ in track([None], label):
        yield
