"""The errors that irsplan raises on purpose. Each message names the cause and the remedy."""


class IrsplanError(Exception):
    """Base class. The command line prints these without a traceback."""


class ParameterError(IrsplanError):
    """A parameter or a command-line option is wrong."""


class InputError(IrsplanError):
    """A file is missing, damaged, too large, or does not hold what it should."""


class DownloadError(IrsplanError):
    """A server did not deliver whole data."""


class SetupError(IrsplanError):
    """The machine lacks something: a library, an optional extra, disk space or a cluster."""


class SolverError(IrsplanError):
    """A plan failed its recheck, or two proofs contradict each other."""


class CancelledError(IrsplanError):
    """The work was asked to stop."""
