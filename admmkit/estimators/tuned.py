"""What the estimators that cross-validate their weights share."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from admmkit.estimators.base import PenalizedModel
from admmkit.problem.solving import Guess
from admmkit.tuning.folds import with_factors
from admmkit.tuning.validation import cross_validate


class TunedModel(PenalizedModel):
    """A model that chooses each term's weight by `admmkit.cross_validate`."""

    cv: Any
    one_standard_error: bool
    n_jobs: int | None = None  # This also serves estimators that were stored before they had it.

    # Under metadata routing, it is the splitter that asks for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Choose the weights, then fit all rows.

        `groups` is passed to the splitter. With scikit-learn's metadata routing switched on, so
        is whatever else it requests of `sample_weight` and `params`.
        """
        routed = self._routed_to_splitter(sample_weight, params)
        groups = routed.pop("groups", groups)
        data, penalty = self._training_set(X, y, sample_weight), self._penalty()
        splitter = check_cv(self.cv, data.y, classifier=is_classifier(self))
        splits = list(splitter.split(data.X, data.y, groups, **routed))
        # A fold that has no weight to train or to test on says nothing.
        splits = [s for s in splits if all(data.weights[rows].any() for rows in s)] or splits
        summed = len(data.y) * penalty
        tuned = cross_validate(
            data.Phi, data.targets, summed, splits, loss=data.loss, intercept=self.fit_intercept,
            one_standard_error=self.one_standard_error, max_iter=self.max_iter,
            time_limit=self.time_limit, n_jobs=self.n_jobs,
        )  # fmt: skip
        self.penalty_ = with_factors(penalty, tuned.factors)
        self.alpha_ = tuned.factors.item() if tuned.factors.size == 1 else tuned.factors
        given = dict(zip(map(id, summed.terms), penalty.terms, strict=True))
        self.scores_ = tuple(replace(s, term=given[id(s.term)]) for s in tuned.scores)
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
