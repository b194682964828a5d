"""When to check an iterate. A check costs one or two steps, or a dozen compiled ones."""

from admmkit.engine.methods.admm import Admm

# Checks come this many iterations apart at first, or the second number if steps are compiled, and
# then a share of all iterations so far.
_FIRST_SPACING, _COMPILED_SPACING, _SPACING_SHARE = 6, 12, 0.15
# Compiled steps go on unchecked while each cuts the residual by this factor: nothing needs tuning.
_FAST_FALL = 1.3
# A check that failed is repeated early only once the residual has fallen by this factor.
_LEAST_FALL = 1.25


class Schedule:
    """Calls for a check after the first step, then now and again, and when the end may be near.

    Attributes
    ----------
    next_look : int
        The step at which a check is due, unless the residual is still falling fast.
    promising : float
        A residual at which the run may be done.
    """

    def __init__(self, admm: Admm) -> None:
        self._admm, self._hoped = admm, 0.0
        self.next_look, self.promising = 1, 0.0

    def is_due(self) -> bool:
        admm = self._admm
        if admm.residual <= self.promising:
            return True
        if admm.steps < self.next_look:
            return False
        is_fast = admm.is_compiled and admm.residual <= self._hoped and self.promising > 0
        self._begin_stretch()
        return not is_fast

    def checked(self, shortfall: float) -> None:
        """Note a check, which found that the residual must still fall by about this factor."""
        self._begin_stretch()
        self.promising = self._admm.residual / max(shortfall, _LEAST_FALL)

    def restart(self) -> None:
        """Forget the residuals, since the map or the point has changed."""
        self.promising = 0.0

    def _begin_stretch(self) -> None:
        admm = self._admm
        least = _COMPILED_SPACING if admm.is_compiled else _FIRST_SPACING
        spacing = max(least, int(_SPACING_SHARE * admm.steps))
        self.next_look, self._hoped = admm.steps + spacing, admm.residual * _FAST_FALL**-spacing
