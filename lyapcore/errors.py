"""The errors that lyapcore raises. Each message names the cause and the remedy."""


class LyapcoreError(Exception):
    """Base of every error raised by lyapcore."""


class InputError(LyapcoreError, ValueError):
    """An equation, option or file that cannot be used as given."""


class TooLargeError(LyapcoreError):
    """A problem that would not fit in this machine's memory."""


class SolverError(LyapcoreError):
    """A solver that is unknown, not installed or not licensed."""


class OrbitError(LyapcoreError):
    """A trajectory that escapes, a search that does not converge, or an orbit with no proof."""


class CertificateError(LyapcoreError):
    """A certificate that is unreadable or does not prove its claim."""


class ContradictionError(LyapcoreError):
    """A proved orbit that lies above a proved bound. One of the two checks must be wrong."""


class CheckpointError(InputError):
    """A checkpoint that cannot be read."""


class WriteError(InputError):
    """A file or folder that cannot be written."""


class NoBound(LyapcoreError):
    """Ends a computation early. Users meet it only as a Bound with the status NO_BOUND."""


class Stalled(NoBound):
    """The solver gave up, so a bound may exist all the same."""


class NotSmooth(NoBound):
    """A term of the equations may be singular in the domain."""


class NoTrajectory(NoBound):
    """The domain appears to hold no point, or no whole trajectory."""
