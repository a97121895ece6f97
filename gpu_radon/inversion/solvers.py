"""Our own CGLS and FISTA, and the loop that they share with L-BFGS.

PyLops' solvers work on our operators, but `invert` needs two things that they lack. Each
gather of a batch has its own step lengths and stops on its own. And every scalar stays on the
device: PyLops' `cgls` reads three back each iteration, where these read one every fifth, and
none with a tolerance of zero.
"""

from abc import ABC, abstractmethod

from ..core.arrays import Array, on_device, ratio
from .problem import Scaled

_DEVICE_TEST_INTERVAL = 5  # iterations between tests for convergence; each makes a GPU wait


class Solver(ABC):
    """The loop and the stopping rule |Jₖ − Jₖ₋₁| < tolerance × |Jₖ + Jₖ₋₁| (Li 2001).

    A subclass sets up `model` and calls `_begin` with its cost.
    """

    model: Array

    def __init__(self, op: Scaled, tolerance: float) -> None:
        self.op = op
        self.tolerance = tolerance
        self.xp = op.problem.xp
        self.models = op.problem.model_parts
        self.gathers = op.problem.data_parts

    def _initial(self, data: Array) -> tuple[Array, Array]:
        """The model at which the problem starts, and its residual."""
        start = self.op.problem.initial()
        if start is None:
            return self.op.problem.zeros(), data
        return start, data - self.op.matvec(start)

    def _begin(self, cost: Array) -> None:
        self.cost = [cost]
        self.running = cost > 0

    @abstractmethod
    def _step(self) -> Array:
        """Improve `model` once, and return each gather's cost."""

    def solve(self, iterations: int) -> Array:
        """The model after `iterations`, or sooner if every gather has converged."""
        interval = _DEVICE_TEST_INTERVAL if on_device(self.model) else 1
        for done in range(1, iterations + 1):
            previous = self.cost[-1]
            cost = self._step()
            self.cost.append(cost)
            if observe := self.op.problem.observe:
                scales = self.op.scales
                observe(
                    self.op.problem.expand(self.model if scales is None else self.model * scales)
                )
            if self.tolerance:
                changing = abs(cost - previous) >= self.tolerance * (cost + previous)
                self.running = self.running & changing
                if done % interval == 0 and not self.running.any():
                    break
        return self.model


class CGLS(Solver):
    """Minimises |A m − d|² + damping |m|², from `start` if given."""

    def __init__(
        self,
        op: Scaled,
        data: Array,
        start: Array | None = None,
        damping: Array | None = None,
        tolerance: float = 0.0,
    ) -> None:
        super().__init__(op, tolerance)
        self.damping = damping
        self.model = op.problem.zeros() if start is None else start
        self.residual = data if start is None else data - op.matvec(start)
        self.previous: tuple[Array, Array] | None = None  # direction, and the gradient's energy
        self._begin(self._cost())

    def _cost(self) -> Array:
        misfit = self.gathers.dot(self.residual, self.residual)
        if self.damping is None:
            return misfit
        return misfit + self.damping * self.models.dot(self.model, self.model)

    def _step(self) -> Array:
        # The gradient comes first, so that the last iteration wastes no operator call.
        gradient = self.op.rmatvec(self.residual)
        if self.damping is not None:
            gradient = self.models.add(gradient, -self.damping, self.model)
        energy = self.models.dot(gradient, gradient)
        direction = gradient
        if self.previous is not None:
            old_direction, old_energy = self.previous
            direction = self.models.add(gradient, ratio(energy, old_energy), old_direction)
        self.previous = direction, energy

        image = self.op.matvec(direction)
        curvature = self.gathers.dot(image, image)
        if self.damping is not None:
            curvature += self.damping * self.models.dot(direction, direction)
        length = ratio(energy * self.running if self.tolerance else energy, curvature)
        self.model = self.models.add(self.model, length, direction)
        self.residual = self.gathers.add(self.residual, -length, image)
        return self._cost()


class FISTA(Solver):
    """Minimises |A m − d|² + 2 weight |m|₁ with one operator pair an iteration."""

    def __init__(
        self, op: Scaled, data: Array, weight: Array, step: Array, tolerance: float = 0.0
    ) -> None:
        super().__init__(op, tolerance)
        self.data = data
        self.weight = weight
        self.step = step
        self.model, self.residual = self._initial(data)
        self.threshold = self.models.spread(weight * step, self.model)
        # The point that momentum carries the model to. Its residual follows by linearity.
        self.ahead = self.model
        self.residual_ahead = self.residual
        self.t = 1.0  # the sequence that sets the momentum
        self._begin(self._cost())

    def _cost(self) -> Array:
        penalty = 2 * self.weight * self.models.dot(self.model, self.xp.sign(self.model))
        return self.gathers.dot(self.residual, self.residual) + penalty

    def _step(self) -> Array:
        moved = self.models.add(self.ahead, self.step, self.op.rmatvec(self.residual_ahead))
        shrunk = moved - self.xp.clip(moved, -self.threshold, self.threshold)
        model = self.models.add(self.model, self.running.astype(moved.dtype), shrunk - self.model)
        residual = self.data - self.op.matvec(model)

        next_t = (1 + (1 + 4 * self.t**2) ** 0.5) / 2
        momentum = (self.t - 1) / next_t
        self.ahead = model + momentum * (model - self.model)
        self.residual_ahead = residual + momentum * (residual - self.residual)
        self.t = next_t
        self.model = model
        self.residual = residual
        return self._cost()
