"""Pauses between attempts at something that keeps failing."""

from dataclasses import dataclass, field


@dataclass
class Backoff:
    """A pause that doubles with each failure in a row, from `first` seconds up to `longest`.

    >>> backoff = Backoff(first=0.5, longest=3.0)
    >>> [backoff.failed() for _ in range(5)]
    [0.5, 1.0, 2.0, 3.0, 3.0]
    >>> backoff.reset()
    >>> backoff.failed(at_least=1.25), backoff.failed()
    (1.25, 2.5)
    """

    first: float
    longest: float
    delay: float = field(default=0.0, init=False)  # the last pause; 0 while nothing is failing

    def failed(self, at_least: float = 0.0) -> float:
        """Count a failure, and return the seconds to wait. `at_least` is what the peer asked for."""
        self.delay = min(max(2 * self.delay, self.first, at_least), self.longest)
        return self.delay

    def reset(self) -> None:
        """Start again from `first`, after a success."""
        self.delay = 0.0
