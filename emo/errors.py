"""The errors and warnings that emo raises."""


class EmoError(Exception):
    """Base of emo's errors. The message names the cause and the remedy."""


class InputError(EmoError, ValueError):
    """An argument or a file was refused, and nothing was changed."""


class StorageError(EmoError, OSError):
    """A study could not be read or written. What it held before is intact."""


class SimulatorError(EmoError, RuntimeError):
    """The simulator failed. Raised inside a simulator, it fails the trial with this message."""


class Exhausted(EmoError):
    """Every allowed point of the space has been proposed."""


class ApproximationWarning(UserWarning):
    """An exact computation has grown too costly, and an approximation has taken its place."""
