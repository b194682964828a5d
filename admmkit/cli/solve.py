"""``admmkit solve``: from files to a solution in a file."""

import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import admmkit
from admmkit import plotting, registry
from admmkit._extras import require
from admmkit.arrays import Vector
from admmkit.cli import settings
from admmkit.cli.data import read_data, without_gaps
from admmkit.cli.files import writing
from admmkit.cli.files.reading import Files, Source
from admmkit.cli.parameters import ParameterFiles
from admmkit.cli.status import Status
from admmkit.engine.result import Result
from admmkit.losses import Loss, SquaredLoss
from admmkit.penalties import Penalty
from admmkit.tuning.intercept import Features, weighted_mean
from admmkit.tuning.validation import with_factors

_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}


def run(arguments: Namespace) -> Status:
    y_source = Source.parse(arguments.y)
    phi_source = None if arguments.phi is None else Source.parse(arguments.phi)
    model = settings.parse_settings("--set", arguments.set)
    loss_model = settings.parse_settings("--loss-set", arguments.loss_set)
    given = [y_source, phi_source, *model.values(), *loss_model.values()]
    _check_targets(arguments, [each.path for each in given if isinstance(each, Source)])

    files = _files(arguments, phi_source, y_source)
    data = read_data(
        files,
        phi_source,
        y_source,
        row_parameters=[each for each in loss_model.values() if isinstance(each, Source)],
        has_classes=arguments.loss == "logistic",
        has_intercept=arguments.intercept,
        pair_by=arguments.pair_by,
    )
    parameter_files = ParameterFiles(files, data, arguments.pair_by)
    loss_values = parameter_files.of_loss(loss_model)
    Phi, y, weights = without_gaps(data, loss_values.get("weights"), arguments.skip_missing)
    if weights is not None:
        loss_values["weights"] = weights
    if y.ndim > 1 and (arguments.tune or arguments.intercept):
        raise ValueError(
            f"--tune and --intercept take one column, and {y_source} has {y.shape[1]}."
        )
    n = len(y) if Phi is None else Phi.shape[1]
    loss = registry.build("losses", arguments.loss, loss_values)

    accepted = registry.parameters(registry.factory("formulations", arguments.formulation)) or {}
    values = parameter_files.of_penalty(model, needs_groups="groups" in accepted)
    values = settings.with_windows(arguments.formulation, values)
    if arguments.tune:
        values = settings.with_starting_weights(arguments.formulation, values)
    penalty = registry.build("formulations", arguments.formulation, values)

    if arguments.intercept:
        features, level = _with_intercept(Phi, y, loss, arguments.tune)
        result, factors = _solve(
            features.Phi, y - level, features.restate(penalty), loss, arguments
        )
        x, offset = features.split(result.x)
        intercept = (level + offset).item()
    else:
        result, factors = _solve(Phi, y, penalty, loss, arguments)
        x, intercept = result.x, None
    summary = {
        "read": data.account,
        "formulation": arguments.formulation,
        "penalty": repr(with_factors(penalty, factors)),
        "loss": arguments.loss,
        "measurements": len(y),
        "unknowns": n,
        "columns": 1 if y.ndim == 1 else y.shape[1],
        "nonzeros": int(np.count_nonzero(x)),
        "intercept": intercept,
        "objective": result.objective,
        "gap": result.gap,
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "message": result.message,
        "plan": result.plan,
    }
    _report(summary, x, arguments)
    if arguments.plot:
        _plot(arguments.plot, x, y if Phi is None else None, intercept)
    if result.interrupted:
        return Status.INTERRUPTED
    return Status.DONE if result.converged else Status.UNFINISHED


def _check_targets(arguments: Namespace, inputs: list[Path]) -> None:
    if arguments.out:
        writing.check_target(arguments.out, writing.ARRAY_SUFFIXES, inputs)
    if arguments.plot:
        writing.check_target(arguments.plot, writing.FIGURE_SUFFIXES, inputs)
        require("matplotlib", "plot")


def _files(arguments: Namespace, phi: Source | None, y: Source) -> Files:
    if phi is None and "phi" in arguments.header:
        raise ValueError("--header phi needs --phi. For the file of --y, write --header y.")
    with_header = [phi if phi and which == "phi" else y for which in arguments.header]
    return Files(_DECIMAL_MARKS[arguments.decimal], with_header, arguments.skip_missing)


def _with_intercept(Phi: Any, y: Vector, loss: Loss, has_folds: bool) -> tuple[Features, Any]:
    """Return the features, and the level to take out of y and add to their intercept."""
    if Phi is None:
        Phi = scipy.sparse.eye_array(len(y), format="csr")
    if type(loss) is not SquaredLoss:
        return Features(Phi, np.ones(len(y)), True, centring_suffices=False), 0.0
    weights = np.asarray(1.0 if loss.weights is None else loss.weights)
    if weights.shape not in ((), y.shape) or not 0 < weights.sum() < np.inf:
        raise ValueError(
            f"--intercept needs {len(y)} finite weights of the loss, not all zero, but there "
            f"are {weights.size} with the sum {weights.sum()}."
        )
    weights = np.broadcast_to(weights, y.shape)
    return Features(Phi, weights, True, centring_suffices=not has_folds), weighted_mean(y, weights)


def _solve(
    Phi: Any, y: Vector, penalty: Penalty, loss: Loss, arguments: Namespace
) -> tuple[Result, Vector]:
    """Return the result, and the factor on each term of the penalty that gave it."""
    options = {
        key: getattr(arguments, key)
        for key in ("tol", "certify", "max_iter", "time_limit", "progress")
        if getattr(arguments, key) is not None
    }
    if not arguments.tune:
        return admmkit.solve(Phi, y, penalty, loss=loss, **options), np.ones(len(penalty.terms))
    tuned = admmkit.cross_validate(Phi, y, penalty, loss=loss, **options)
    return tuned.result, tuned.factors


def _report(summary: dict[str, Any], x: Vector, arguments: Namespace) -> None:
    if arguments.out:
        writing.write_solution(arguments.out, x, summary["intercept"])
    if arguments.json:
        print(json.dumps(_as_json(summary if arguments.out else summary | {"x": x.tolist()})))
        return
    if not arguments.out:
        sys.stdout.writelines(writing.text_lines(x, ","))
    for key, value in summary.items():
        if value is not None and (key, value) != ("columns", 1):
            text = {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
            text = "\n".join(value) if isinstance(value, list) else text
            text = text.replace("\n", "\n" + " " * 14)
            print(f"{key:13} {text}", file=sys.stdout if arguments.out else sys.stderr)


def _as_json(value: Any) -> Any:
    """JSON has no complex numbers and no infinity."""
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_json(each) for each in value]
    if isinstance(value, complex):
        return _as_json({"real": value.real, "imag": value.imag})
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plot(path: Path, x: Vector, noisy: Vector | None, intercept: Any) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(7, 3.5), layout="constrained")
    ax = figure.subplots()
    if noisy is None:
        plotting.plot_reconstruction(x, ax=ax)
    else:
        points = ax.plot(np.abs(noisy) if np.iscomplexobj(noisy) else noisy, ".", color="0.65")
        points[0].set_label("y")
        plotting.plot_reconstruction(x + (intercept or 0), ax=ax).legend(frameon=False)
    with writing.atomically(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=200)
