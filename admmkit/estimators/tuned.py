"""What the estimators that cross-validate their weights share."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from admmkit.estimators.base import PenalizedModel
from admmkit.names import names_of
from admmkit.problem.pairing import by_columns, by_rows
from admmkit.problem.solving import Guess
from admmkit.tuning.folds import with_factors
from admmkit.tuning.validation import cross_validate, place_of


class TunedModel(PenalizedModel):
    """A model that chooses each term's weight by `admmkit.cross_validate`."""

    cv: Any
    one_standard_error: bool
    n_jobs: int | None = None  # This also serves estimators that were stored before they had it.

    # Under metadata routing, it is the splitter that asks for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, *, offset: Any = None,
        **params: Any,
    ) -> Self:  # fmt: skip
        """Choose the weights, then fit all rows.

        `groups` is passed to the splitter. With scikit-learn's metadata routing switched on, so
        is whatever else it requests of `sample_weight` and `params`. An `offset` is added to each
        row's Xw + b.
        """
        routed = self._routed_to_splitter(sample_weight, params)
        groups = by_rows(routed.pop("groups", groups), names_of(X) or names_of(y), "groups")
        data = self._training_set(X, y, sample_weight, offset)
        rows, penalty = data.rows, by_columns(self._penalty(), names_of(X, 1))
        splitter = check_cv(self.cv, rows.y, classifier=is_classifier(self))
        splits = list(splitter.split(rows.X, rows.y, groups, **routed))
        # A fold that has no weight to train or to test on says nothing.
        splits = [s for s in splits if all(rows.weights[part].any() for part in s)] or splits
        summed = len(rows.y) * penalty
        tuned = cross_validate(
            rows.Phi, data.targets, summed, splits, loss=data.loss, intercept=self.fit_intercept,
            standardize=self.standardize, one_standard_error=self.one_standard_error,
            max_iter=self.max_iter, time_limit=self.time_limit, n_jobs=self.n_jobs,
        )  # fmt: skip
        self.penalty_ = with_factors(penalty, tuned.factors)
        self.alpha_ = tuned.factors.item() if tuned.factors.size == 1 else tuned.factors
        self.scores_ = tuple(replace(s, term=penalty.terms[place_of(s)]) for s in tuned.scores)
        return self._solve(data, self.penalty_, Guess(tuned.result.x, tuned.result.intercept))

    def get_metadata_routing(self) -> Any:
        """Return the router that hands the metadata of `fit` to the splitter's ``split``."""
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=to_split)

    def _routed_to_splitter(self, sample_weight: Any, params: dict[str, Any]) -> dict[str, Any]:
        if get_config()["enable_metadata_routing"]:
            given = params if sample_weight is None else params | {"sample_weight": sample_weight}
            return dict(process_routing(self, "fit", **given).splitter.split)
        if params:
            raise TypeError(
                f"fit has no argument {next(iter(params))!r}. To pass it to the splitter, call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return {}
