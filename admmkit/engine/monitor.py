"""What watches a solve from outside: its limits, callback, progress bar and history."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from admmkit.arrays import Vector
from admmkit.engine.model.goal import Status
from admmkit.progress import progress_bar

COLUMNS = ("iteration", "seconds", "objective", "primal_residual", "dual_residual", "rho")
# Nobody notices so many seconds.
_INSTANT = 0.05
_LONGEST_HISTORY = 2000


@dataclass
class Iterate:
    """What a callback is given after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    seconds : float
        Since the solve began.
    rho : float
        The penalty parameter.
    x : ndarray
        The current answer, as a fresh array. It is computed when it is first read, so read it
        before the callback returns.
    """

    iteration: int
    seconds: float
    rho: float
    _read: Callable[[], Vector] | None

    @cached_property
    def x(self) -> Vector:
        if self._read is None:
            raise ValueError("An iterate's x must be read inside the callback. Keep iterate.x.")
        return self._read()

    def __repr__(self) -> str:
        return (
            f"Iterate(iteration={self.iteration}, seconds={self.seconds:.3g}, rho={self.rho:.3g})"
        )


class Monitor:
    """Counts the iterations of one call to `solve`, across its runs and columns.

    Attributes
    ----------
    present : callable
        Turns the engine's x into the caller's.
    limit : Status or None
        Why the last iteration had to be the last, if it had.
    """

    def __init__(
        self,
        max_iter: int,
        time_limit: float | None = None,
        callback: Callable[[Iterate], Any] | None = None,
        progress: bool = False,
    ) -> None:
        self.max_iter, self.time_limit, self._callback = max_iter, time_limit, callback
        self.iterations, self._last_allowed = 0, max_iter
        self.present: Callable[[Vector], Vector] = lambda x: x
        self.limit: Status | None = None
        self._began = time.perf_counter()
        self._rows: list[tuple[float, ...]] = []
        self._bar = progress_bar(desc="admmkit") if progress else None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def is_out_of_time(self) -> bool:
        return self.time_limit is not None and self.seconds >= self.time_limit

    def is_overdue(self) -> bool:
        """Whether even the time for a last gap, a tenth beyond the limit, has run out."""
        return self.time_limit is not None and self.seconds >= 1.1 * self.time_limit + _INSTANT

    @property
    def has_callback(self) -> bool:
        return self._callback is not None

    @contextmanager
    def seen_through(self, convert: Callable[[Vector], Vector]) -> Iterator[None]:
        """For a run whose x must be converted before it is the task's."""
        present = self.present
        self.present = lambda x: present(convert(x))
        try:
            yield
        finally:
            self.present = present

    def renew_iterations(self, count: int) -> None:
        """Allow the next column of y this many iterations."""
        self._last_allowed, self.limit = self.iterations + count, None

    @property
    def unwatched(self) -> int:
        """How many iterations may be taken before the next call to `count`."""
        return 1 if self.has_callback else self._last_allowed - self.iterations

    def count(self, steps: int, rho: float, read_x: Callable[[], Vector]) -> Status | None:
        """Count so many iterations, and say if they must be the last."""
        self.limit = self._count(steps, rho, read_x)
        return self.limit

    def count_shortcut(self, x: Vector, objective: float) -> Status:
        """Count an answer that needed no steps as one iteration, and give its status."""
        status = Status.CONVERGED
        try:
            self.count(1, 1.0, x.copy)
        except KeyboardInterrupt:  # In a callback.
            status = Status.INTERRUPTED
        self.record(objective, 0.0, 0.0, 1.0)
        return status

    def _count(self, steps: int, rho: float, read_x: Callable[[], Vector]) -> Status | None:
        self.iterations += steps
        if self._bar is not None:
            self._bar.update(steps)
        if self._callback is not None:
            iterate = Iterate(self.iterations, self.seconds, rho, lambda: self.present(read_x()))
            answer = self._callback(iterate)
            iterate._read = None
            if answer is True or answer is np.True_:
                return Status.CALLBACK
        if self.iterations >= self._last_allowed:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if self.is_out_of_time else None

    def record(self, objective: float, primal: float, dual: float, rho: float) -> None:
        if len(self._rows) == _LONGEST_HISTORY:
            del self._rows[1::2]
        self._rows.append((self.iterations, self.seconds, objective, primal, dual, rho))
        if self._bar is not None:
            text = f"objective {objective:.8g}, primal residual {primal:.1e}, dual {dual:.1e}"
            self._bar.set_postfix_str(text, refresh=False)

    def close(self) -> dict[str, Vector]:
        """End the progress bar, and return the history."""
        if self._bar is not None:
            self._bar.close()
        table = np.array(self._rows).reshape(-1, len(COLUMNS))
        history = {name: table[:, k] for k, name in enumerate(COLUMNS)}
        history["iteration"] = history["iteration"].astype(int)
        return history
