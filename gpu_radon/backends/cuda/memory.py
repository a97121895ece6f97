"""Going on with less at a time when memory runs out."""

import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

from . import faults, status, streams

Item = TypeVar("Item")
Result = TypeVar("Result")


def by_halves(
    work: Callable[[Sequence[Item]], list[Result]],
    items: Sequence[Item],
    last_resort: Callable[[Item, Exception], list[Result]] | None = None,
    curable: Callable[[Exception], bool] = faults.out_of_memory,
) -> list[Result]:
    """`work` on all the items or, if that fails in a `curable` way, on each half of them.

    One item that is short of memory is tried again with the whole device. If it still fails, it
    goes to the `last_resort`; without one the error is raised.
    """
    try:
        return work(items)
    except Exception as error:
        if not curable(error):
            raise
        # The traceback would keep the failed attempt's arrays alive.
        fault = error.with_traceback(None)
        fault.__context__ = fault.__cause__ = None
    if faults.out_of_memory(fault) and (cupy := sys.modules.get("cupy")) and status.device_count():
        cupy.get_default_memory_pool().free_all_blocks()  # modules and cuBLAS need the driver's
    if len(items) > 1:
        halves = items[: len(items) // 2], items[len(items) // 2 :]
        return [one for half in halves for one in by_halves(work, half, last_resort, curable)]
    if faults.out_of_memory(fault) and streams.take_whole_device():
        return by_halves(work, items, last_resort, curable)
    if last_resort is None:
        raise fault
    return last_resort(items[0], fault)
