"""How a run ended, and the route that led there."""

from dataclasses import dataclass
from enum import Enum, auto

from admmkit.engine.model.dual import DualPoint
from admmkit.engine.model.goal import Status
from admmkit.engine.model.point import Point
from admmkit.engine.state import State


class Way(Enum):
    """A leg of a route. `admmkit.engine.drive.route` says when each is taken."""

    TRIANGULAR = auto()
    ZERO = auto()
    ONE_PROX = auto()
    COORDINATES = auto()
    WORKING_SET = auto()
    EQUILIBRATED = auto()
    ADMM = auto()
    # What may stand in for ADMM's plain steps.
    BATCH = auto()
    COMPILED = auto()
    LINEARISED = auto()
    NEWTON = auto()


@dataclass
class Outcome:
    """How a run ended.

    Attributes
    ----------
    point : Point
        The answer.
    bound : float or None
        A proven lower bound on the optimum, or None if none was sought.
    route : dict
        The ways that were taken, each with its line of ``result.plan``.
    dual : DualPoint or None
        The one behind the bound, or else the last iterate's.
    """

    point: Point
    status: Status
    bound: float | None
    state: State
    route: dict[Way, str]
    dual: DualPoint | None = None
