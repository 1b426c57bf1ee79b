"""What a study is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args, get_origin

from fishstate.models.running.replicates import Replicate, self_replicate
from fishstate.models.running.run import model_of
from fishstate.results.fit import Fit, bare_fit, fingerprint, has_series, key_series
from fishstate.settings import annotations_of


@dataclass(frozen=True)
class Design:
    """A study.

    Attributes:
        subject: Its name in words.
        identity: Changes whenever saved replicates must not be reused.
        scenarios: Each scenario's usual methods.
        usual: The scenarios run by default.
        methods: Every method that can be asked for.
        replicate: Given a scenario, method, seed and number, simulates and fits. The data depend
            on the scenario, seed and number alone, so that all methods meet the same data.
        headline: The quantities to print; none means all.
        histograms: Quantities whose errors are kept replicate by replicate.
    """

    subject: str
    identity: str
    scenarios: Mapping[str, tuple[str, ...]]
    usual: tuple[str, ...]
    methods: tuple[str, ...]
    replicates: int
    replicate: Callable[[str, str, int, int], Replicate]
    headline: tuple[str, ...] = ()
    histograms: tuple[str, ...] = ()


def design_from_fit(fit: Fit) -> Design:
    """A study with a user's fit as the truth, refitted by any of its model's methods."""
    bare = bare_fit(fit)
    fitted_method = str(getattr(fit.settings, "method", fit.model))
    hint = annotations_of(type(fit.settings)).get("method")
    return Design(
        subject=fit._title(),
        identity=fingerprint(fit),
        scenarios={"self": (fitted_method,)},
        usual=("self",),
        methods=get_args(hint) if get_origin(hint) is Literal else (fitted_method,),
        replicates=100,
        replicate=partial(_replicate_of_fit, bare, fitted_method),
        histograms=tuple(
            f"{name}[{fit.values['last_catch_year']}]"
            for name in (key_series(fit) if has_series(fit) else ())
        ),
    )


def _replicate_of_fit(
    fit: Fit, fitted_method: str, scenario: str, method: str, seed: int, number: int
) -> Replicate:
    change: dict[str, Any] = {"method": method}
    model = None if method == fitted_method else replace(model_of(fit), **change)
    return self_replicate(fit, model, seed, number)
