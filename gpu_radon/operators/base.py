"""What all Radon operators share: running the kernels, batches and restriction."""

import copy
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from ..backends import selection
from ..backends.protocol import Backend, Curves, in_bands
from ..core import checks
from ..core.arrays import Array, module_of, move, on_device, on_its_gpu, require_memory
from ..core.errors import InputError

_TABLE_BYTES = 20  # for each moveout, while the float64 table is made and cast
# Moveouts are clipped a little beyond the record: such curves stay off it, and fit an int32.
_CLIP_RECORDS = 1.01
_CLIP_SAMPLES = 16


class Radon(LinearOperator):
    """A transform whose curves are a stretch or a shift of `parameter × _spread(x − apex)`.

    A subclass names its family and gives `_spread`; the product is in seconds² for a stretch
    and in seconds for a shift. Two-dimensional offsets or parameters make a batch: one row
    for each gather, and a leading axis on both model and data.
    """

    _stretch = False
    terms = 1  # panels that describe the same events, and so are sparse in the same places
    bands = 1  # of τ, each with its own row of the table
    _overshoot = 1.0  # the most by which an entry of the table exceeds its curve's true moveout

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def spread(cls, distance: np.ndarray) -> np.ndarray:
        """The moveout of a parameter of one.

        Parameters
        ----------
        distance : ndarray
            Offset minus apex, in the offsets' unit.

        Returns
        -------
        ndarray
            What the parameter multiplies, shaped like `distance`.

        Examples
        --------
        >>> gr.ParabolicRadon.spread(np.array([-2.0, 3.0]))
        array([4., 9.])
        """
        return cls._spread(distance)

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        parameters: np.ndarray,
        apexes: ArrayLike | None,
        dtype: DTypeLike,
        backend: str,
    ) -> None:
        offsets = checks.numbers(offsets, "offsets", (1, 2))
        shifts = np.zeros(1) if apexes is None else checks.numbers(apexes, "apexes")
        spreads = self.spread(offsets[..., None, :] - shifts[:, None])
        self._build(t, spreads, parameters, apexes is not None, dtype, backend)

    def _build(
        self,
        t: ArrayLike,
        spreads: np.ndarray,
        parameters: np.ndarray,
        planes: bool,
        dtype: DTypeLike,
        backend: str,
    ) -> None:
        """`spreads` is ([gathers,] planes, traces). Only with `planes` has the model that axis."""
        t, _ = checks.time_axis(t)
        if self._stretch and t[0] < 0:
            raise InputError("hyperbolas need t[0] >= 0; cut off the samples before time zero")
        self._lay_out(t.size, spreads, parameters, planes, dtype, backend)
        dims, dimsd = self.dims, self.dimsd
        table = prod(dims[:-1]) * dimsd[-2]
        needed = (prod(dims) + prod(dimsd)) * self.dtype.itemsize + _TABLE_BYTES * table
        require_memory(needed, f"a Radon model of shape {dims}")

        self.curves = self._tabled(t, parameters[..., None, :, None] * spreads[..., None, :])

    def _lay_out(
        self,
        nt: int,
        spreads: np.ndarray,
        parameters: np.ndarray,
        planes: bool,
        dtype: DTypeLike,
        backend: str,
    ) -> None:
        """Set all but the `curves`."""
        if dtype not in ("float32", "float64", np.float32, np.float64, float):
            raise InputError(f"dtype must be float32 or float64, not {dtype}")
        if spreads.ndim - 1 == parameters.ndim == 2 and len(spreads) != len(parameters):
            raise InputError(
                f"offsets describe {len(spreads)} gathers but the parameters {len(parameters)}"
            )
        batch = np.broadcast_shapes(spreads.shape[:-2], parameters.shape[:-1])
        dims = (*batch, *spreads.shape[-2:-1] * planes, parameters.shape[-1], nt)
        super().__init__(dtype=dtype, dims=dims, dimsd=(*batch, spreads.shape[-1], nt), name="R")
        self.backend: str = selection.check(backend)
        self.panel: tuple[int, ...] = dims  # the shape of the unrestricted model
        self.active: Array | None = None  # the flat index into it, if restricted
        # By GPU, or None for the host; shared with restricted copies
        self._placed: dict[int | None, Curves] = {}
        self._plans: dict[int | None, object] = {}
        self._uploaded: dict[int, object] = {}  # events; shared as `_placed` is

    def _tabled(self, t: np.ndarray, moveouts: np.ndarray) -> Curves:
        """The kernels work in samples, or in samples²."""
        dt = float(t[-1] - t[0]) / (t.size - 1)
        power = 2 if self._stretch else 1
        origin = float(t[0]) / dt if self._stretch else 0.0
        limit = self._overshoot * (_CLIP_RECORDS * (origin + t.size) + _CLIP_SAMPLES) ** power
        table = (moveouts * dt**-power).clip(-limit, limit)
        table = table.reshape(prod(self.dimsd[:-2]), -1, self.dimsd[-2])
        return Curves(move(table, np, self.dtype), self._stretch, origin, t.size)

    @property
    def flat(self) -> LinearOperator:
        """The same operator on 1-D vectors, as PyLops' ``irls`` needs."""
        return LinearOperator(self, forceflat=True)

    @on_its_gpu
    def restrict(self, mask: ArrayLike) -> "Radon":
        """The operator on the coefficients where `mask` is true; cost follows their count.

        Parameters
        ----------
        mask : array_like of bool
            Broadcasts to ``dims``.

        Returns
        -------
        Radon
            Its model is the vector ``model[mask]``, which `expand` turns back into a panel.

        Examples
        --------
        >>> op = gr.LinearRadon([0, 0.004, 0.008], [0, 50], [0, 1e-4])
        >>> op.dims, op.restrict([False, True, True]).dims
        ((2, 3), (4,))
        """
        xp = module_of(mask)
        flags = xp.asarray(mask)
        if flags.dtype != bool:
            raise InputError(f"mask must be boolean, not {flags.dtype}; use a comparison")
        try:
            index = xp.flatnonzero(xp.broadcast_to(flags, self.dims))
        except ValueError:
            raise InputError(f"mask has shape {flags.shape}, but the model {self.dims}") from None
        return self.take(index if self.active is None else move(self.active, xp)[index])

    @on_its_gpu
    def expand(self, model: Array) -> Array:
        """The whole panel for a model of this operator, with zeros where it is restricted.

        Parameters
        ----------
        model : ndarray
            One value for each active coefficient.

        Returns
        -------
        ndarray
            Shaped as the unrestricted model, ``panel``.

        Examples
        --------
        >>> op = gr.LinearRadon([0, 0.004, 0.008], [0, 50], [0, 1e-4])
        >>> op.restrict([False, True, False]).expand(np.array([5, 7]))
        array([[0, 5, 0],
               [0, 7, 0]])
        """
        if model.size != self.shape[1]:
            raise InputError(f"the model has {model.size} coefficients, not {self.shape[1]}")
        if self.active is None:
            return model.reshape(self.panel)
        xp = module_of(model)
        panel = xp.zeros(prod(self.panel), model.dtype)
        panel[move(self.active, xp)] = model.ravel()
        return panel.reshape(self.panel)

    def take(self, index: Array) -> "Radon":
        """The operator on the rising flat `index` into the whole panel.

        Parameters
        ----------
        index : ndarray of int, shape (coefficients,)
            Rising places in the flattened panel. Unlike the mask of `restrict`, it is not
            checked, because that would make a GPU wait.

        Returns
        -------
        Radon
            Its model has one value for each entry of `index`.

        Examples
        --------
        >>> op = gr.LinearRadon([0, 0.004, 0.008], [0, 50], [0, 1e-4])
        >>> part = op.take(np.array([1, 4]))
        >>> part.dims, part.panel
        ((2,), (2, 3))
        """
        part = copy.copy(self)
        part._placed, part._uploaded = self._placed, self._uploaded
        del part.dims, part.shape
        LinearOperator.__init__(
            part, dtype=self.dtype, dims=(index.size,), dimsd=self.dimsd, name=self.name
        )
        part.active = index  # and `__getstate__` has left the copy without plans
        return part

    def __getstate__(self) -> dict[str, Any]:
        # What lies on a GPU is made again on demand.
        return {**self.__dict__, "_plans": {}, "_placed": {}, "_uploaded": {}}

    @on_its_gpu
    def _apply(self, x: Array, forward: bool) -> Array:
        if x.dtype.kind == "c":
            return self._apply(x.real, forward) + 1j * self._apply(x.imag, forward)
        backend = selection.for_array(x, self.backend)
        vector = move(x, backend.xp, self.dtype).ravel()
        if vector.size != self.shape[1 if forward else 0]:  # the kernels trust their sizes
            wanted = self.dims if forward else self.dimsd
            raise InputError(f"the operator takes shape {wanted}, not {x.shape}")
        place = backend.xp.asarray(vector).device.id if on_device(vector) else None
        fresh = place not in self._plans
        if place not in self._placed:
            if place is not None:
                require_memory(self.curves.moveouts.nbytes, "the table of curves", backend.xp)
            moveouts = move(self.curves.moveouts, backend.xp)
            self._placed[place] = self.curves._replace(moveouts=moveouts)
        curves = self._placed[place]
        if place not in self._plans:
            index = None if self.active is None else move(self.active, backend.xp, "int64")
            self._plans[place] = self._plan(backend, curves, index)
        if place is not None:
            self._await_uploads(backend.xp, place, fresh)
        kernel = self._kernel(backend, forward)
        result = self._run(partial(kernel, curves, self._plans[place]), vector, forward)
        return move(result, module_of(x))

    def _await_uploads(self, xp: Any, place: int, fresh: bool) -> None:
        """The table and the plan may still be on their way, on the stream that first used them."""
        stream = xp.cuda.get_current_stream()
        if place in self._uploaded:
            stream.wait_event(self._uploaded[place])
        if fresh:
            self._uploaded[place] = stream.record()

    def _plan(self, backend: Backend, curves: Curves, index: Array | None) -> object:
        if self.bands > 1:
            whole = backend.xp.arange(self.shape[1], dtype="int64") if index is None else index
            index = in_bands(whole, curves.nt, self.bands)
        return backend.plan(curves, index)

    def _kernel(self, backend: Backend, forward: bool) -> Callable[..., Array]:
        return backend.forward if forward else backend.adjoint

    def _run(self, kernel: Callable[[Array], Array], vector: Array, forward: bool) -> Array:
        return kernel(vector)

    def _matvec(self, x: Array) -> Array:
        return self._apply(x, forward=True)

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(x, forward=False)
