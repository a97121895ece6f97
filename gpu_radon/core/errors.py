"""The errors whose message is meant for the user, and the doubts."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_quiet = ContextVar("quiet", default=False)  # `warnings.catch_warnings` is not safe for threads


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the cure."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run, or one has failed during a run."""


class DoubtWarning(UserWarning):
    """A result may have lost primaries, or less was removed so that it would not."""


class Doubt(str):
    """Why primaries may be, or would have been, lost. It is a sentence, with a code for programs.

    Parameters
    ----------
    text : str
        The sentence.
    code : str
        The kind of doubt, such as "structure". It is kept as the attribute `code`.
        Sentences may be reworded, and codes stay.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(100), 50.0 * np.arange(12)
    >>> trend = gr.stages.analyse(gr.stages.prepare(np.zeros((12, 100)), t, x))
    >>> trend.doubts[0], trend.doubts[0].code
    ('no event was found', 'no-event')
    """

    code: str

    def __new__(cls, text: str, code: str) -> "Doubt":
        doubt = super().__new__(cls, text)
        doubt.code = code
        return doubt

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Doubt, (str(self), self.code)


@contextmanager
def quiet_doubts() -> Iterator[None]:
    """For a caller that reports them itself."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_of(doubts: Sequence[Sequence[Doubt]], stacklevel: int) -> None:
    """Each gather's doubts, if there are any. `stacklevel` counts from the caller."""
    if (doubted := [g for g, own in enumerate(doubts) if own]) and not _quiet.get():
        message = "; ".join(doubts[doubted[0]])
        if len(doubts) > 1:
            message = f"{len(doubted)} gathers are in doubt; gather {doubted[0]}: {message}"
        warnings.warn(message, DoubtWarning, stacklevel=stacklevel + 1)
