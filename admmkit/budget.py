"""When to try something dearer: rent until the rent has cost as much as buying would.

Whichever of the two methods was the right one, that takes at most twice its work. Work is counted
and not timed, so that answers repeat. Its unit is one entry of a dense matrix-vector product.
"""

from collections.abc import Callable

#: Work that nobody notices, about a thirtieth of a second.
UNNOTICED = 1e8
#: The work of one operation in a dense factorisation, which runs much faster than a product.
FLOP = 0.15
#: The work that Python needs to make a few dozen calls on short vectors.
OVERHEAD = 1e5


def _never() -> bool:
    return False


class Budget:
    """What a cheap method has spent, less what dearer ones have.

    Parameters
    ----------
    is_overdue : callable
        Whether time is up. Nothing is then affordable.

    Attributes
    ----------
    earned, spent : float
        The work of the cheap method, and of the dearer ones.
    credit : float
        How far the balance may fall below zero. It is infinite while there is no other way.
    """

    def __init__(self, is_overdue: Callable[[], bool] = _never) -> None:
        self.earned = self.spent = self.credit = 0.0
        self.is_overdue = is_overdue

    @property
    def balance(self) -> float:
        return self.earned - self.spent

    @property
    def left(self) -> float:
        """The most that is affordable."""
        return self.balance + self.credit

    def earn(self, work: float) -> None:
        self.earned += work

    def charge(self, work: float) -> None:
        """Count work that a dearer method has really done."""
        self.spent += work

    def limit_to(self, work: float) -> None:
        """Set the credit so that just this much is affordable."""
        self.credit = work - self.balance

    def affords(self, price: float) -> bool:
        """Whether a dearer method may begin, or go on with, a piece of work that costs this."""
        is_finite = price < float("inf")
        return is_finite and price <= self.left and not self.is_overdue()
