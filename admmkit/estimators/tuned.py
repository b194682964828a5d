"""What the estimators that cross-validate their weights share."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from admmkit.arrays import Indices, as_number, brief
from admmkit.engine.result import Result
from admmkit.estimators.base import SMALL, TOL, PenalizedModel, Rows, TrainingSet
from admmkit.names import names_of
from admmkit.problem.pairing import by_rows, loss_by_rows
from admmkit.problem.solving import Guess
from admmkit.problem.statement import Statement
from admmkit.tuning.choice import CrossValidation, for_penalty
from admmkit.tuning.no_folds import choose_weights
from admmkit.tuning.validation import cross_validate


class TunedModel(PenalizedModel):
    """A model that chooses each term's weight by `admmkit.cross_validate` or by a criterion."""

    cv: Any
    one_standard_error: bool
    # These defaults also serve estimators that were stored before they had such parameters.
    n_jobs: int | None = None
    scoring: Any = None
    criterion: str | None = None
    noise: float | None = None

    # Under metadata routing, it is the splitter that asks for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, *, offset: Any = None,
        **params: Any,
    ) -> Self:  # fmt: skip
        """Choose the weights, then fit all rows.

        `groups` is passed to the splitter. With scikit-learn's metadata routing switched on, the
        splitter and the scorer get what they request of `sample_weight` and `params`. An `offset`
        is added to each row's Xw + b.
        """
        data = self._training_set(X, y, sample_weight, offset)
        rows, penalty = data.rows, self._penalty()
        # A sparse frame arrives there without its names.
        summed = Statement(rows.Phi, data.targets, len(rows.y) * penalty, data.loss, frame=X).given
        if self.criterion is None:
            choose = self._by_folds(data, groups, params)
        else:
            choose = self._by_criterion(self.criterion, rows, params | {"groups": groups})
        tuned = choose(
            rows.Phi, data.targets, summed, loss=data.loss, intercept=self.fit_intercept,
            standardize=self.standardize, one_standard_error=self.one_standard_error,
            max_iter=self.max_iter, time_limit=self.time_limit,
        )  # fmt: skip
        tuned = for_penalty(tuned, penalty)
        self.penalty_ = tuned.penalty
        self.alpha_ = tuned.factors.item() if tuned.factors.size == 1 else tuned.factors
        self.scores_ = tuned.scores
        if self.scoring is not None:
            self.scores_ = tuple(replace(s, mean=-s.mean, measure="score") for s in tuned.scores)
        return self._solve(data, self.penalty_, Guess(tuned.result.x, tuned.result.intercept))

    def _by_folds(
        self, data: TrainingSet, groups: Any, params: dict[str, Any]
    ) -> Callable[..., CrossValidation]:
        if self.noise is not None:
            raise ValueError('Folds make no use of noise. Leave it out, or set criterion="sure".')
        rows = data.rows
        to_split, to_score = self._routed(rows, params)
        groups = by_rows(to_split.pop("groups", groups), rows.names, "groups")
        splitter = check_cv(self.cv, rows.y, classifier=is_classifier(self))
        splits = list(splitter.split(rows.X, rows.y, groups, **to_split))
        # A fold that has no weight to train or to test on says nothing.
        splits = [s for s in splits if all(rows.weights[part].any() for part in s)] or splits
        error = (
            None if self.scoring is None else partial(self._error, self._scorer(), data, to_score)
        )
        # Rough fits would let equivalent data, such as weighted and repeated rows, choose apart.
        options: dict[str, Any] = {"tol": TOL} if np.prod(rows.X.shape) <= SMALL else {}
        return partial(cross_validate, folds=splits, error=error, n_jobs=self.n_jobs, **options)

    def _by_criterion(
        self, criterion: str, rows: Rows, params: dict[str, Any]
    ) -> Callable[..., CrossValidation]:
        for name, given in (params | {"scoring": self.scoring}).items():
            if given is not None:
                raise ValueError(
                    f"{name} is for folds, and criterion={criterion!r} has none. Drop one."
                )
        noise = self.noise
        if noise is not None and rows.given_weights is not None:  # The loss's have a mean of 1.
            noise = as_number(noise, "noise", positive=True) / rows.given_weights.mean() ** 0.5
        return partial(choose_weights, criterion=criterion, noise=noise)

    def _scorer(self) -> Any:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(
                f"scoring must be one scorer or its name, such as 'r2', not {brief(self.scoring)}."
            )
        return get_scorer(self.scoring)

    def _error(
        self, scorer: Any, data: TrainingSet, metadata: dict[str, Any], fit: Result, test: Indices
    ) -> float:
        """Minus the score that the model with a fold's `fit` gets on the rows `test`."""
        model, rows = copy.copy(self), data.rows
        offset = rows.offset
        if self.loss is not None:
            loss = loss_by_rows(self.loss, rows.names, rows.outputs)
            model.loss = loss.select(test)
            own: Any = getattr(loss, "offset", None)
            offset = own if np.ndim(own) else offset
        held_out = rows._replace(y=rows.y[test])
        model._adopt(data._replace(rows=held_out), fit.x, fit.intercept)
        model._held_out_offset = None if offset is None else np.asarray(offset)[test]
        cut = {
            key: _safe_indexing(value, test) if np.shape(value)[:1] == rows.y.shape[:1] else value
            for key, value in metadata.items()
        }
        X = _safe_indexing(rows.frame if names_of(rows.frame, 1) else rows.X, test)
        return -scorer(model, X, held_out.y, **cut)

    def get_metadata_routing(self) -> Any:
        """Return the router that hands the metadata of `fit` to the splitter and the scorer."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        if self.scoring is not None:
            to_score = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=self._scorer(), method_mapping=to_score)
        return router

    def _routed(self, rows: Rows, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The metadata for the splitter, and that for the scorer."""
        weights = {} if rows.given_weights is None else {"sample_weight": rows.given_weights}
        if get_config()["enable_metadata_routing"]:
            paired = {k: by_rows(v, rows.names, k) for k, v in params.items()}
            routed = process_routing(self, "fit", **paired, **weights)
            return dict(routed.splitter.split), {} if self.scoring is None else routed.scorer.score
        if params:
            raise TypeError(
                f"fit has no argument {next(iter(params))!r}. To pass it to the splitter, call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return {}, weights
