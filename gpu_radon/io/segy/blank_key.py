"""Telling one gather with a blank key header from many that the blank has merged."""

import numpy as np

_PLACES = "cdpx", "cdpy", "sx", "sy"
GROUPING = "cdp", "fldr", "ep", "sp", "iline", "xline", *_PLACES
_REPEATS = 1.5  # traces for each offset; a single gather has few offsets twice
_SMALLEST_GATHER = 4  # traces; a CMP gather has fewer from any one shot


def _offsets_repeat(offsets: np.ndarray) -> bool:
    repeats = offsets.size / np.unique(offsets).size
    steps = np.diff(offsets)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    # A split spread without signs has each offset twice, but passes through them in order.
    return repeats > 2 or (repeats >= _REPEATS and int(turns) > 1)


def _forms_gathers(name: str, values: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether a header parts the traces into groups that each span most of the offsets."""
    order = np.argsort(values, kind="stable")
    starts = np.unique(values[order], return_index=True)[1]
    if not 1 < starts.size <= values.size / _SMALLEST_GATHER:
        return False
    if name in _PLACES and np.count_nonzero(np.diff(values)) >= starts.size:
        return False  # rounding makes a coordinate flicker between a few values
    ordered = offsets[order]
    spans = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
    return bool(np.median(spans) > np.ptp(offsets) / 2)


def complaint(key: list[str], fields: dict[str, np.ndarray], offsets: np.ndarray) -> str | None:
    """Why these live traces, which share one key, are no gather; None if they may be one."""
    if not offsets.any():
        return None
    varying = {name: fields[name] for name in GROUPING if np.ptp(fields[name])}
    grouped = any(_forms_gathers(name, values, offsets) for name, values in varying.items())
    if not grouped and not _offsets_repeat(offsets):
        return None
    counts = [f"{name} ({np.unique(values).size:,} values)" for name, values in varying.items()]
    return (
        f"{','.join(key)} is {fields[key[0]][0]} in every trace, which merges {offsets.size:,} "
        "traces of several gathers into one; name the header that groups them with --key, or form "
        "CMPs from the coordinates of a 2-D line with --bin SIZE (if it is one gather, pass "
        f"--key ns). Headers that vary: {', '.join(counts) or 'none of the usual keys'}"
    )
