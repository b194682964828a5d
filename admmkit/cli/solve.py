"""``admmkit solve``: from files to a solution in a file."""

import inspect
import math
from argparse import Namespace
from typing import Any

import numpy as np

import admmkit
from admmkit import registry
from admmkit.arrays import Vector
from admmkit.cli import model, output, summary
from admmkit.cli.data import Data, read_data, without_gaps
from admmkit.cli.files.lines import Lines
from admmkit.cli.files.reading import Files, Source
from admmkit.cli.parameters import ParameterFiles
from admmkit.cli.settings import parse_settings
from admmkit.cli.status import Status
from admmkit.cli.wording import in_flags
from admmkit.engine.result import Result
from admmkit.losses import Loss
from admmkit.penalties import Penalty
from admmkit.tuning.choice import CrossValidation
from admmkit.tuning.folds import with_factors

_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
_MOST_CLASSES = {"logistic": 2, "multinomial": math.inf}


def run(arguments: Namespace) -> Status:
    _check_tuning(arguments)
    terms = model.parse_terms(arguments)
    loss_settings = parse_settings("--loss-set", arguments.loss_set)
    data, files = _read(arguments, terms, loss_settings)
    image_shape = _image_shape(arguments, terms, data)
    output.check_answer(arguments, data, image_shape)

    loss_values = files.of_loss(loss_settings)
    Phi, y, weights = without_gaps(data, loss_values.get("weights"), arguments.skip_missing)
    if weights is not None:
        loss_values["weights"] = weights
    loss = registry.build("losses", arguments.loss, loss_values)
    penalty = model.build_penalty(
        terms,
        files,
        data,
        is_tuned=arguments.tune or bool(arguments.criterion),
        is_joint=arguments.joint,
    )

    result, tuned = _solve(Phi, y, penalty, loss, arguments)
    x = result.x
    intercept = np.asarray(result.intercept).tolist() if arguments.intercept else None

    tol = arguments.tol or inspect.signature(admmkit.solve).parameters["tol"].default
    facts = {
        "read": data.account,
        "formulation": arguments.formulation,
        "penalty": repr(with_factors(penalty, tuned.factors) if tuned else penalty),
        **({"reweight": arguments.reweight} if arguments.reweight else {}),
        "loss": arguments.loss,
        "measurements": len(y),
        "unknowns": data.unknowns,
        "columns": 1 if x.ndim == 1 else x.shape[1],
        "nonzeros": int(np.count_nonzero(x)),
        **({"classes": data.classes} if data.classes else {}),
        "intercept": intercept,
        **summary.of_choice(tuned, arguments.criterion, loss),
        "objective": result.objective,
        "gap": result.gap,
        "certified": bool(result.certified),
        "accuracy": summary.LOCAL if arguments.reweight else summary.meaning_of_gap(result, tol),
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "message": in_flags(result.message),
        "plan": result.plan,
    }
    output.deliver(arguments, facts, x.reshape(image_shape or x.shape), data, bool(image_shape))
    if result.interrupted:
        return Status.INTERRUPTED
    return Status.DONE if result.converged else Status.UNFINISHED


def _check_tuning(arguments: Namespace) -> None:
    """Refuse, before any file is read, flags that do not go together."""
    if arguments.noise is not None and not arguments.criterion:
        raise ValueError("--noise is for a criterion. Add --criterion sure, or leave it out.")
    if arguments.criterion and arguments.reweight:
        raise ValueError("--criterion cannot score a reweighted fit. Use --tune alone for that.")


def _read(
    arguments: Namespace, terms: list[model.Term], loss_settings: dict[str, Any]
) -> tuple[Data, ParameterFiles]:
    """Read Φ and y, once it is clear that the answer has a place to go."""
    y = Source.parse(arguments.y)
    phi = None if arguments.phi is None else Source.parse(arguments.phi)
    given = [y, phi, *loss_settings.values()]
    given += [value for term in terms for value in term.settings.values()]
    output.check_targets(arguments, [each.path for each in given if isinstance(each, Source)])

    if phi is None and "phi" in arguments.header:
        raise ValueError("--header phi needs --phi. For the file of --y, write --header y.")
    if phi is None and arguments.standardize:
        raise ValueError("--standardize scales the columns of Phi, so it needs --phi.")
    with_header = [phi if phi and which == "phi" else y for which in arguments.header]
    lines = [pair for text in arguments.rows for pair in _lines_to_read(text, phi, y)]
    files = Files(_DECIMAL_MARKS[arguments.decimal], with_header, arguments.skip_missing, lines)
    data = read_data(
        files,
        phi,
        y,
        row_parameters=[each for each in loss_settings.values() if isinstance(each, Source)],
        most_classes=_MOST_CLASSES.get(arguments.loss, 0),
        has_intercept=arguments.intercept,
        takes_image=lambda shape: not arguments.joint and model.takes_image(terms, shape),
        pair_by=arguments.pair_by,
    )
    return data, ParameterFiles(files, data, arguments.pair_by)


def _lines_to_read(text: str, phi: Source | None, y: Source) -> list[tuple[Source, Lines]]:
    which, _, spans = text.rpartition("=")
    sources = [each for name, each in (("phi", phi), ("y", y)) if each and which in ("", name)]
    if not sources:
        raise ValueError(f"--rows {which}=... must name --phi or --y, as in --rows y=5..40.")
    return [(source, Lines.parse(spans)) for source in sources]


def _image_shape(
    arguments: Namespace, terms: list[model.Term], data: Data
) -> tuple[int, ...] | None:
    """The shape in which x is given back, if it is an image."""
    if not data.y_dims and (arguments.joint or data.classes):
        return None
    is_one_problem = data.y.values.shape[1] == 1
    # Under --formulation, only an image for y makes one of x.
    is_shaped = data.y_dims or (arguments.penalty and is_one_problem)
    dims = (model.given_dims(terms) or data.image_dims) if is_shaped else None
    if not dims or len(dims) < 2:
        return None
    return dims if is_one_problem else (*dims, data.y.values.shape[1])


def _solve(
    Phi: Any, y: Vector, penalty: Penalty, loss: Loss, arguments: Namespace
) -> tuple[Result, CrossValidation | None]:
    options = {
        key: getattr(arguments, key)
        for key in ("tol", "certify", "max_iter", "time_limit", "progress", "intercept", "joint")
        if getattr(arguments, key) is not None
    }
    options["standardize"] = arguments.standardize
    form, options["loss"] = arguments.reweight, loss
    if criterion := arguments.criterion:
        tuned = admmkit.choose_weights(Phi, y, penalty, criterion, noise=arguments.noise, **options)
        return tuned.result, tuned
    if arguments.tune:
        tuned = admmkit.cross_validate(Phi, y, penalty, reweight=form, **options)
        return tuned.result, tuned
    if form:
        return admmkit.solve_reweighted(Phi, y, penalty, form=form, **options), None
    return admmkit.solve(Phi, y, penalty, **options), None
