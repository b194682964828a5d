"""scikit-learn estimators for any penalty. They need the extra ``admmkit[sklearn]``."""

from admmkit._extras import require

require("sklearn", "sklearn")

from admmkit.estimators.classification import PenalizedClassifier, PenalizedClassifierCV  # noqa: E402
from admmkit.estimators.regression import PenalizedRegressor, PenalizedRegressorCV  # noqa: E402

__all__ = [
    "PenalizedClassifier",
    "PenalizedClassifierCV",
    "PenalizedRegressor",
    "PenalizedRegressorCV",
]
