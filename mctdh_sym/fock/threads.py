"""The threads that share out the blocks of a large core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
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
    import scipy.linalg.blas  # noqa: F401  (loads the BLAS that the kernels call, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _one_blas_thread() -> Any:
    threaded = any(library.num_threads != 1 for library in _blas().lib_controllers)
    return _blas().limit(limits=1) if threaded else nullcontext()


def share(work: Callable[[int], Part], parts: int) -> list[Part]:
    """[work(0), ..., work(parts - 1)], each on a thread of its own.

    BLAS is held to one thread meanwhile, also for one part: the blocks are too small to repay more.
    """

    def helper(part: int) -> Part:
        with _one_blas_thread():  # again, since MKL and OpenMP builds keep a limit for each thread
            return work(part)

    with _one_blas_thread():
        if parts == 1:
            return [work(0)]
        with ThreadPoolExecutor(parts - 1) as pool:
            others = [pool.submit(helper, part) for part in range(1, parts)]
            return [work(0), *(other.result() for other in others)]
