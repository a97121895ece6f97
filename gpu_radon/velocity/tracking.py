"""The cheapest smooth way down a small table, by dynamic programming on the host."""

import numpy as np


def cheapest_path(costs: np.ndarray, toll: float) -> np.ndarray:
    """A column for each row, with a `toll` on the square of each step."""
    columns = np.arange(costs.shape[1])
    steps = toll * (columns[:, None] - columns) ** 2
    came_from = np.zeros(costs.shape, np.int16)
    totals = costs[0]
    for row in range(1, len(costs)):
        options = totals + steps
        came_from[row] = options.argmin(axis=1)
        totals = costs[row] + options.min(axis=1)
    path = [int(totals.argmin())]
    for row in range(len(costs) - 1, 0, -1):
        path.append(int(came_from[row, path[-1]]))
    return np.array(path[::-1])
