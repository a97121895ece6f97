"""The stages around a method that works on one gather, and needs no Radon panel."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array, module_of, move
from ..core.errors import warn_of
from ..fitting.batch import prepare
from ..velocity.prior import Prior
from . import verdict
from .preparation import analyse
from .radon.options import Options
from .subtraction import Subtraction


class SingleGather:
    """A checked gather, prepared and analysed."""

    def __init__(
        self,
        data: Array,
        t: np.ndarray,
        offsets: np.ndarray,
        prior: Prior,
        water_velocity: float,
        backend: str,
        screened: bool = True,
    ) -> None:
        self.batch = prepare(data[None], t, offsets[None], backend, screened=screened)
        (self._trend,) = analyse(self.batch, [prior], Options(water_velocity=water_velocity))

    def subtracted(
        self, multiples: Array, prediction: Array | None = None, modelled: bool = False
    ) -> Subtraction:
        """The checked result, for traces on the batch's axes.

        Multiples that were `modelled` owe nothing to the trend, and may take much of a stack.
        """
        batch, data = self.batch, self.batch.input[0]
        trend = replace(self._trend, doubts=()) if modelled else self._trend
        removed = batch.restore(move(multiples, module_of(batch.data), data.dtype)[None])
        (found,) = verdict.check(batch, removed, [trend], [verdict.Grounds(excused=modelled)])
        warn_of([found.doubts], stacklevel=4)
        removed = before = move(removed[0], module_of(data))
        if prediction is not None:
            before = move(batch.restore(prediction[None])[0], module_of(data))
        return Subtraction(
            data - removed, removed, before, found.stack_loss, found.doubts, found.left
        )
