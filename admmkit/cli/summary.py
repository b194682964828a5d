"""What ``admmkit solve`` says of a solve, as lines of text or as JSON."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from admmkit.engine.result import Result
from admmkit.losses import Loss, SquaredLoss
from admmkit.tuning.choice import CrossValidation

_KEY_WIDTH = 13
LOCAL = "The reweighted objective is not convex, so there may be a better answer elsewhere."


def meaning_of_gap(result: Result, tol: float) -> str:
    """What the gap proves, in words."""
    if result.certified:
        return f"The gap proves that the objective is within a relative {tol:g} of the optimum."
    if result.gap is None or not math.isfinite(result.gap):
        return "There is no duality gap, so the distance from the optimum is only estimated."
    proof = f"The gap proves only that the objective is at most {result.gap:.2g} above the optimum."
    return proof + " It is estimated to be closer; --certify seeks a proof." * result.converged


def of_choice(tuned: CrossValidation | None, criterion: str | None, loss: Loss) -> dict[str, Any]:
    """The score of the chosen weights, which for folds and for "alo" is on rows left out."""
    mean = error = None
    facts: dict[str, Any] = {}
    if tuned is not None:
        scores = tuned.scores[-1]  # Only the last term was scored with all others as chosen.
        chosen = np.argmin(np.abs(scores.factors - scores.chosen))
        score = float(scores.mean[chosen])
        facts = {"criterion": criterion, "score": score} if criterion else {}
        if criterion in (None, "alo"):
            mean, error = score, float(scores.standard_error[chosen])
    # The squared loss of a row is half its squared error.
    mse = 2 * mean if mean is not None and type(loss) is SquaredLoss else None
    return facts | {"held_out_loss": mean, "held_out_se": error, "held_out_mse": mse}


def as_lines(summary: dict[str, Any]) -> Iterator[str]:
    """One entry a line, without those that have nothing to say."""
    for key, value in summary.items():
        if value is None or (key, value) == ("columns", 1):
            continue
        text = "\n".join(map(str, value)) if isinstance(value, list) else str(value)
        text = {True: "yes", False: "no"}[value] if isinstance(value, bool) else text
        yield f"{key:{_KEY_WIDTH}} " + text.replace("\n", "\n" + " " * (_KEY_WIDTH + 1)) + "\n"


def as_json(summary: dict[str, Any]) -> str:
    return json.dumps(_plain(summary))


def _plain(value: Any) -> Any:
    """JSON has no complex numbers and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if isinstance(value, complex):
        return _plain({"real": value.real, "imag": value.imag})
    return None if isinstance(value, float) and not math.isfinite(value) else value
