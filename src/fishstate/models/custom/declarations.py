"""What a user's class declares."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from fishstate.errors import InputError
from fishstate.modelling.writing import Declaration, Model

T = TypeVar("T", bound=Declaration)


def declared(model: Model, kind: type[T]) -> dict[str, T]:
    """The model's declarations of one `kind`, by name, in the order in which they were written."""
    attributes: dict[str, Any] = {}
    for cls in reversed(type(model).__mro__):
        attributes |= vars(cls)
    attributes |= vars(model)
    return {name: item for name, item in attributes.items() if isinstance(item, kind)}


def axis_names(model: Model, kind: type[Declaration] = Declaration) -> list[str]:
    """Every column or axis that is named in the ``by`` of a declaration of this `kind`."""
    for name, item in declared(model, kind).items():
        is_list = isinstance(item.by, tuple | list) and all(isinstance(x, str) for x in item.by)
        if not (isinstance(item.by, str) or is_list):
            raise InputError(
                f'by, in {name}, takes the name of a column or an axis, as in by="age". List the '
                'labels of an axis in the class, as in axes = {"age": range(1, 7)}.'
            )
    return [*dict.fromkeys(x for item in declared(model, kind).values() for x in item.axis_names)]


def listed_axes(model: Model) -> Mapping[str, Any]:
    return model.axes if isinstance(model.axes, Mapping) else {}


def has_method(model: Model, name: str) -> bool:
    return callable(getattr(model, name, None))


def takes_a_row(method: Any) -> bool:
    return bool(inspect.signature(method).parameters)


def asked_for(model: Model) -> list[str]:
    """The names in the model's ``report``."""
    return [model.report] if isinstance(model.report, str) else list(model.report)
