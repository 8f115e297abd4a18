"""The threads that share out the blocks of a large core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

Part = TypeVar("Part")

_count = 1


def set_threads(count: int) -> None:
    """Let the core kernels use up to `count` threads."""
    global _count
    if count < 1:
        raise ValueError(f"the number of threads must be at least 1, got {count}")
    _count = int(count)


def get_threads() -> int:
    return _count


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def share(work: Callable[[int], Part], parts: int) -> list[Part]:
    """[work(0), ..., work(parts - 1)], each on a thread of its own, with BLAS held to one thread."""
    with _blas().limit(limits=1), ThreadPoolExecutor(parts) as pool:
        others = [pool.submit(work, part) for part in range(1, parts)]
        return [work(0), *(other.result() for other in others)]
