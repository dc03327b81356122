"""What can be reached in a directed graph, such as that of which signal reads which."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def reachable(starts: Iterable[T], edges: Callable[[T], Iterable[T]]) -> list[T]:
    """`starts` and all that their edges lead to, each once, breadth first."""
    queue = list(dict.fromkeys(starts))
    found = set(queue)
    for vertex in queue:
        for neighbour in edges(vertex):
            if neighbour not in found:
                found.add(neighbour)
                queue.append(neighbour)
    return queue
