"""Works ahead in a thread, since Arrow lets go of Python's lock."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 2


def map_ahead(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """`map`, one call at a time. The caller draws the items, and so gets their warnings."""
    items, waiting = iter(items), deque[Future[Result]]()
    # A small file, or a look at its start, needs no more than these.
    yield from map(function, islice(items, 2))
    with ThreadPoolExecutor(1) as worker:
        for item in items:
            waiting.append(worker.submit(function, item))
            if len(waiting) > _AHEAD:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
