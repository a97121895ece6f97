"""Keeping an operator restrictable through PyLops' products.

A restriction picks columns. It therefore passes through anything on the data side, and through
a diagonal on the model side, but not through an operator that mixes coefficients.
"""

import numpy as np
from pylops import Diagonal, Identity, LinearOperator

from ..core.arrays import Array, module_of, move
from .restrictable import Restrictable

# PyLops exports no names for the results of `A @ B` and `2 * A`. Both keep their factors in `args`.
_PRODUCT = type(Identity(1) @ Identity(1))
_MULTIPLE = type(2 * Identity(1))


class Product(LinearOperator):
    """`outer @ inner @ diag(scales)`, for a restrictable `inner`; either side may be absent.

    `scales` is one number, or one for each coefficient of `inner`.
    """

    # `outer` may mix the gathers of a batch, so the model counts as one panel.
    terms = 1
    # PyLops' factors work where the data is; `inner` moves its own input if it must.
    backend = "auto"

    def __init__(
        self,
        inner: LinearOperator,
        outer: LinearOperator | None = None,
        scales: Array | None = None,
    ) -> None:
        last = inner if outer is None else outer
        super().__init__(dtype=last.dtype, dims=inner.dims, dimsd=last.dimsd)
        self.inner = inner
        self.outer = outer
        self.scales = scales
        self.panel: tuple[int, ...] = inner.panel
        self.active: Array | None = inner.active

    def take(self, index: Array) -> "Product":
        """The product on the rising flat `index`, all of which must be active now."""
        scales = self.scales
        if scales is not None and scales.size > 1:
            xp = module_of(index)
            places = index if self.active is None else xp.searchsorted(move(self.active, xp), index)
            scales = move(scales, xp)[places]
        return Product(self.inner.take(index), self.outer, scales)

    def _scale(self, model: Array) -> Array:
        if self.scales is None:
            return model
        self.scales = move(self.scales, module_of(model))  # kept, so that it is uploaded once
        return model * self.scales

    def _matvec(self, x: Array) -> Array:
        data = self.inner.matvec(self._scale(x.ravel()))
        return data if self.outer is None else self.outer.matvec(data)

    def _rmatvec(self, x: Array) -> Array:
        data = x if self.outer is None else self.outer.rmatvec(x)
        return self._scale(self.inner.rmatvec(data).ravel())


def _diagonal(op: LinearOperator) -> Array | None:
    """The flat diagonal, or its one value, if `op` is known to be real and diagonal."""
    if type(op) is Identity and op.mode == "same":
        return np.ones(1, op.dtype)
    if type(op) is Diagonal and not op.complex:
        return module_of(op.diag).broadcast_to(op.diag, op.dims).ravel()
    if type(op) is _MULTIPLE:
        factor, number = op.args
        diagonal = _diagonal(factor)
        return None if diagonal is None else float(number) * diagonal
    if type(op) is _PRODUCT:
        left, right = map(_diagonal, op.args)
        if left is not None and right is not None:
            return left * move(right, module_of(left))
    return None


def as_restrictable(op: LinearOperator) -> LinearOperator | None:
    """A `Restrictable` that equals the real operator `op`, or None if there is none."""
    if isinstance(op, Restrictable):
        return op
    if type(op) is LinearOperator and hasattr(op, "Op"):  # a wrapper, such as `Radon.flat`
        inner = as_restrictable(op.Op)
        return None if inner is None else Product(inner)
    if type(op) is _MULTIPLE:
        factor, number = op.args
        inner = as_restrictable(factor)
        return None if inner is None else Product(inner, scales=np.full(1, number, op.dtype))
    if type(op) is _PRODUCT:
        left, right = op.args
        if (inner := as_restrictable(right)) is not None:
            return Product(inner, outer=left)
        if (inner := as_restrictable(left)) is not None and (
            scales := _diagonal(right)
        ) is not None:
            return Product(inner, scales=scales)
    return None
