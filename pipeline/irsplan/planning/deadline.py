"""Time limits."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    """A moment by which work must end. `seconds` is the allowance, which does not depend on the machine's speed."""

    end: float
    seconds: float

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        """Return the deadline that lies `seconds` from now."""
        return cls(time.monotonic() + seconds, seconds)

    @property
    def left_s(self) -> float:
        """The time that remains."""
        return max(0.0, self.end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Whether no time remains."""
        return time.monotonic() >= self.end

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline, for a step that may use this fraction of what remains."""
        return Deadline(time.monotonic() + fraction * self.left_s, fraction * self.seconds)
