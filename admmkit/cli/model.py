"""The penalty that the options describe, with what the data can fill in."""

import math
import re
from argparse import Namespace
from typing import Any

from admmkit import registry
from admmkit.cli.data import Data
from admmkit.cli.expression import Term, parse_penalty
from admmkit.cli.parameters import ParameterFiles
from admmkit.cli.settings import parse_settings
from admmkit.groups import Groups
from admmkit.penalties import Penalty


def parse_terms(arguments: Namespace) -> list[Term]:
    """The terms of --penalty, or the one formulation."""
    if arguments.penalty is None:
        return [Term("formulations", arguments.formulation, parse_settings("--set", arguments.set))]
    if arguments.set:
        raise ValueError("--set goes with --formulation. In --penalty, write l1(weight=0.5).")
    return [term for text in arguments.penalty for term in parse_penalty(text)]


def takes_image(terms: list[Term], shape: tuple[int, ...]) -> bool:
    """Say whether an array of this shape is one image, rather than one problem a column."""
    dims = given_dims(terms)
    is_shaped = any("dims" in term.parameters for term in terms)
    # Each column may be a flattened image.
    return is_shaped and (dims is None or math.prod(dims) != shape[0])


def given_dims(terms: list[Term]) -> tuple[int, ...] | None:
    """The shape of x, if a term states it."""
    for term in terms:
        dims = term.settings.get("dims")
        if isinstance(dims, list | tuple) and all(isinstance(size, int) for size in dims):
            return tuple(dims)
    return None


def build_penalty(
    terms: list[Term], files: ParameterFiles, data: Data, *, is_tuned: bool, is_joint: bool
) -> Penalty:
    """Read the terms' files, fill in what was left out, and add the terms up."""
    penalties = []
    for term in terms:
        # A term with no dims sees a matrix x flat, so each row's label is needed for each column.
        is_flat = (is_joint or data.classes) and "dims" not in term.parameters
        columns = (len(data.classes) or data.y.values.shape[1]) if is_flat else 1
        values = files.of_penalty(term.settings, "groups" in term.parameters, columns)
        values = _with_windows(term, values)
        missing = [
            key
            for key, parameter in term.parameters.items()
            if key not in values and parameter.default is parameter.empty
        ]
        if "dims" in missing and (is_joint or data.classes) and not data.y_dims:
            values["dims"] = data.unknowns, len(data.classes) or data.y.values.shape[1]
        elif "dims" in missing:
            values["dims"] = given_dims(terms) or _dims_from(data, term)
        if is_tuned:  # Cross-validation finds the data's scale from anywhere.
            values |= {key: 1.0 for key in missing if re.match(r"lam|weight|alpha", key)}
        penalties.append(registry.build(term.kind, term.name, values))
    return sum(penalties[1:], penalties[0])


def _with_windows(term: Term, values: dict[str, Any]) -> dict[str, Any]:
    """Fold ``overlap`` into ``groups``, unless the factory takes an overlap of its own."""
    if "overlap" not in values or "overlap" in term.parameters or "groups" not in term.parameters:
        return values
    if not isinstance(values.get("groups"), int):
        raise ValueError("overlap needs the size of a window, such as groups=10.")
    windows = Groups.windows(values["groups"], overlap=values["overlap"])
    return {key: value for key, value in values.items() if key != "overlap"} | {"groups": windows}


def _dims_from(data: Data, term: Term) -> tuple[int, ...]:
    if data.image_dims:
        return data.image_dims
    if data.Phi is None:
        return (data.unknowns,)
    raise ValueError(
        f"{term.name} needs the shape of x, which has {data.unknowns} entries. Give it as "
        "dims=[height,width]."
    )
