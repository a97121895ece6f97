"""Streams that can be held back, so that work which does not wait for them reads stale memory.

A delayed stream runs nothing until something waits for it: the host, or another stream through an
event. That is an order that a real device may choose. No stream waits for the default one unasked.
"""

import threading
from collections import defaultdict, deque
from contextlib import contextmanager

_queues = defaultdict(deque)  # by stream: (number, operation)
_events = {}  # event: (stream, the number of the last operation before it)
_lock = threading.RLock()
_issued = 0
_is_delayed = None


@contextmanager
def delayed(which):
    """Hold back the streams whose pointer satisfies `which`. The default stream's is zero."""
    global _is_delayed
    _is_delayed = which
    try:
        yield
    finally:
        _is_delayed = None
        drain_all()


def holds(stream):
    return _is_delayed is not None and _is_delayed(stream or 0)


def issue(stream, operation):
    global _issued
    if not holds(stream):
        return operation()
    with _lock:
        _issued += 1
        _queues[stream or 0].append((_issued, operation))


def drain(stream, last=float("inf")):
    if _queues:
        with _lock:
            queue = _queues.get(stream or 0)
            while queue and queue[0][0] <= last:
                queue.popleft()[1]()


def drain_all():
    with _lock:
        for stream in list(_queues):
            drain(stream)
        _queues.clear()


def record(event, stream):
    _events[event] = stream or 0, _issued


def forget(event):
    _events.pop(event, None)


def has_happened(event):
    stream, last = _events.get(event, (0, 0))
    with _lock:
        return not _queues.get(stream) or _queues[stream][0][0] > last


def host_waits(event):
    drain(*_events.get(event, (0, 0)))


def stream_waits(stream, event):
    place = _events.get(event, (0, 0))
    issue(stream, lambda: drain(*place))
