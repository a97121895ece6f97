"""L-BFGS on the Cauchy objective of Alvarez, Biondi and Guitton.

SciPy's L-BFGS would bring every gradient to the host and treat a batch as one problem.
"""

from collections import deque
from typing import NamedTuple

from ..core.arrays import Array, ratio
from .problem import Scaled
from .solvers import Solver

_MEMORY = 5  # updates kept; each takes two copies of the model
_SEARCH_PASSES = 4  # of the line search; they cost vector algebra, but no operator call


class _Update(NamedTuple):
    """What one iteration learnt about the curvature."""

    move: Array  # of the model
    change: Array  # of the gradient
    rho: Array  # 1 / (move · change)


class CauchyLBFGS(Solver):
    """Minimises |A m − d|² + ε² b² Σ ln(1 + m²/b²); `damping` is ε² and `knee` is b."""

    def __init__(
        self, op: Scaled, data: Array, damping: Array, knee: Array, tolerance: float = 0.0
    ) -> None:
        super().__init__(op, tolerance)
        self.damping = damping
        self.knee = knee
        self.model, self.residual = self._initial(data)
        self.per_knee = self.models.spread(ratio(1, knee), self.model)
        self.updates: deque[_Update] = deque(maxlen=_MEMORY)
        self.previous: tuple[Array, Array] | None = None  # model and descent
        self._begin(self._cost())

    def _cost(self) -> Array:
        root = self.xp.sqrt(self.xp.log1p((self.model * self.per_knee) ** 2))
        penalty = self.damping * self.knee**2 * self.models.dot(root, root)
        return self.gathers.dot(self.residual, self.residual) + penalty

    def _direction(self, descent: Array) -> Array:
        """The two-loop recursion."""
        models = self.models
        shares = []
        for move, change, rho in reversed(self.updates):
            shares.append(rho * models.dot(move, descent))
            descent = models.add(descent, -shares[-1], change)
        if self.updates:
            newest = self.updates[-1]
            scale = ratio(1, newest.rho * models.dot(newest.change, newest.change))
            descent = models.scale(self.xp.where(scale > 0, scale, 1), descent)
        for move, change, rho in self.updates:
            descent = models.add(descent, shares.pop() - rho * models.dot(change, descent), move)
        return descent

    def _search(self, direction: Array, image: Array) -> Array:
        """The step length. Each pass goes to the bottom of a parabola that lies above the
        objective, so it is always downhill and needs neither a test nor the operator."""
        pull = self.gathers.dot(self.residual, image)
        curvature = self.gathers.dot(image, image)
        length = 0 * pull
        for _ in range(_SEARCH_PASSES):
            trial = self.models.add(self.model, length, direction)
            weighted = direction / (1 + (trial * self.per_knee) ** 2)
            length = ratio(
                pull - self.damping * self.models.dot(weighted, self.model),
                curvature + self.damping * self.models.dot(weighted, direction),
            )
        return length

    def _step(self) -> Array:
        weights = 1 / (1 + (self.model * self.per_knee) ** 2)
        stack = self.op.rmatvec(self.residual)
        descent = self.models.add(stack, -self.damping, weights * self.model)
        if self.previous is not None:
            old_model, old_descent = self.previous
            move = self.model - old_model
            change = old_descent - descent
            # The objective is not convex; an update of negative curvature is ignored.
            rho = ratio(1, self.models.dot(move, change).clip(0, None))
            self.updates.append(_Update(move, change, rho))
        self.previous = self.model, descent

        direction = self._direction(descent)
        image = self.op.matvec(direction)
        length = self._search(direction, image) * self.running
        self.model = self.models.add(self.model, length, direction)
        self.residual = self.gathers.add(self.residual, -length, image)
        return self._cost()
