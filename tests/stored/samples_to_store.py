"""What users pickle. Each ``version-N.pkl`` here holds `objects()` as that release made them.

    python tests/stored/samples_to_store.py FILE

writes those of the installed release. Add a file whenever a stored class gains or loses a field.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import admmkit as ak
from admmkit.estimators import PenalizedClassifier, PenalizedRegressor, PenalizedRegressorCV


def data():
    rng = np.random.default_rng(1)
    Phi = rng.standard_normal((24, 20))
    return Phi, Phi @ np.repeat([0, 2.0, 0, -1], 5) + 0.3 * rng.standard_normal(24)


def fits():
    """Solves with data or options of their own, as (y, penalty, options). Since version 2."""
    _, y = data()
    counts, tasks = np.round(np.abs(y)), np.column_stack([y, -y, y**2])
    exposed = ak.PoissonLoss(offset=np.linspace(0, 1, 24))
    return [
        (
            y,
            ak.L1(2.0).around(0.5) + ak.Box(0, 0).around(3) @ np.ones((1, 20)),
            {"intercept": True},
        ),
        (y, ak.L1(0.5) + ak.Fusion(1.0), {"loss": ak.QuantileLoss(0.3)}),
        (counts, ak.L1(2.0), {"loss": exposed, "intercept": True}),
        (counts % 3, ak.GroupL2(1.0, 3), {"loss": ak.MultinomialLoss(), "intercept": True}),
        (y > 0, ak.L1(1.0), {"loss": ak.LogisticLoss(), "intercept": True}),
        (tasks, ak.GroupL2(20.0, 3), {"joint": True}),
    ]


def objects():
    (Phi, y), windows = data(), ak.Groups.windows(6, overlap=3)
    sgf = ak.L1(0.5) + ak.GroupL2(1.0, 5) + ak.Fusion(2.0)
    penalties = [
        sgf,
        ak.LatentGroup(1.0, windows) + ak.Fusion(1.0, anchor=True),
        ak.GroupUnion(1.0, windows) + ak.NonNegative(),
        ak.SquaredL2(0.1) + ak.Box(-1, 1.5) @ scipy.sparse.eye_array(20, format="csr"),
        2 * ak.L1(np.arange(19.0)) @ ak.Difference(20),
    ]
    losses = [
        ak.SquaredLoss(np.arange(24.0)),
        ak.HuberLoss(0.2),
        ak.AbsoluteLoss(),
        ak.NoiseBall(2),
    ]
    cases = [(penalty, None) for penalty in penalties] + [(sgf, loss) for loss in losses]
    models = [PenalizedRegressor(sgf, 0.03).fit(Phi, y), PenalizedRegressorCV(sgf).fit(Phi, y)]
    models.append(PenalizedClassifier(sgf).fit(Phi, y > 0))
    models.append(PenalizedRegressor(sgf, 0.03, standardize=True).fit(Phi, y))
    return {
        "fits": [(v, p, options, ak.solve(Phi, v, p, **options)) for v, p, options in fits()],
        "solves": [(p, loss, ak.solve(Phi, y, p, loss=loss)) for p, loss in cases],
        "models": [(model, model.predict(Phi)) for model in models],
        "path": ak.solve_path(Phi, y, sgf, count=4),
        "tuned": ak.cross_validate(Phi, y, sgf),
        "sgf": sgf,
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(objects(), protocol=5))
