"""The errors and warnings that sktwa raises."""

__all__ = ["OutvotedWarning", "RecordError", "RecordWarning", "UnmeasurableWarning"]


class RecordError(ValueError):
    """A file or an array cannot be read as an ECG. The message names the cause and the cure."""


class RecordWarning(UserWarning):
    """A record was read, but something about it deserves a look, such as a nominal gain."""


class OutvotedWarning(UserWarning):
    """A record is voted negative, though one of its series clearly alternates."""


class UnmeasurableWarning(UserWarning):
    """A record cannot be measured, so its result says nothing about alternans."""
