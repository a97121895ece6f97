"""The errors whose message is meant for the user."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the cure."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run, or one has failed during a run."""


class DoubtWarning(UserWarning):
    """A result may have lost primaries, or less was removed so that it would not."""
