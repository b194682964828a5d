"""What a solve aims for, and why it ended."""

from enum import Enum, auto
from typing import NamedTuple


class Status(Enum):
    """Of several columns of y, the one latest in this order speaks for all."""

    CONVERGED = auto()
    STALLED = auto()
    MAX_ITER = auto()
    UNBOUNDED = auto()
    INFEASIBLE = auto()
    TIME_LIMIT = auto()
    CALLBACK = auto()
    INTERRUPTED = auto()


class Evidence(Enum):
    """What it takes to call a run converged."""

    GUESS = auto()  # The residuals alone, for an answer that will be improved on.
    GUESS_AND_DUAL = auto()  # The same, with a dual point to judge a larger task by.
    PROOF_OR_ESTIMATE = auto()  # A gap within `tol` if that is affordable. This is the default.
    PROOF = auto()

    @property
    def is_guess(self) -> bool:
        return self in (Evidence.GUESS, Evidence.GUESS_AND_DUAL)


class Goal(NamedTuple):
    """`patience` is the number of steps after which a run gives up if it is still infeasible."""

    tol: float
    evidence: Evidence
    patience: float = float("inf")
