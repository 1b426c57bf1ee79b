"""Settings of the catch-at-age model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

from fishstate import limits
from fishstate.errors import InputError
from fishstate.models.settings import ONLY_FOR_BAYES, AgeStructuredModel
from fishstate.settings import EMPTY, InlineTable, setting

Method: TypeAlias = Literal["laplace", "likelihood", "penalized", "importance", "bayes"]
ByAge: TypeAlias = tuple[float | Literal["free", "same"], ...]
Pattern: TypeAlias = Literal["by-age", "logistic", "flat"] | ByAge
IndexPattern: TypeAlias = Literal["by-age", "logistic", "flat", "fishery", "spawning"] | ByAge


@dataclass(frozen=True, kw_only=True)
class CatchAtAge(AgeStructuredModel):
    """Statistical catch at age with random recruitment (Maunder and Deriso 2003)."""

    _name = "catch-at-age"
    _needs_ages = False

    method: Method = setting(
        "laplace",
        "laplace and importance integrate over recruitment, and bayes over everything. penalized "
        "maximises over it, and likelihood does so with no penalty.",
    )
    sigma_r_prior: tuple[float, float] | None = setting(
        None, "[mean, sd] of a normal prior on sigma_r itself, such as [0.6, 0.2].", above=0
    )
    recruitment_cv: float | Literal["file"] | None = setting(
        None,
        "Hold the CV of recruitment at this value, or at the ASAP file's for each year. Default: "
        "sigma_r is estimated.",
        above=0,
        maximum=100,
    )
    recruitment: Literal["constant", "beverton-holt", "ricker"] = setting(
        "constant", "How mean recruitment depends on spawning biomass."
    )
    covariates: str | InlineTable | None = setting(
        None, "Table with the column year and a column for each covariate of log recruitment."
    )
    virgin: bool = setting(
        False, "Start from the unfished equilibrium, instead of estimating the first year's ages."
    )
    catch_equation: Literal["baranov", "exploitation"] = setting(
        "baranov", "baranov fishes all year; exploitation takes a share before natural mortality."
    )
    fishing: Literal["random-walk", "exact-catch", "effort"] = setting(
        "random-walk",
        "Where F comes from. random-walk, and effort with random deviations, are fitted to the "
        "catch; exact-catch removes the catch as reported.",
    )
    catch_cv: float | None = setting(
        None, "CV of the catch in weight. Default: the data's, or else 0.1.", above=0
    )
    scale_cvs: bool = setting(
        False, "Estimate a factor on the errors of each index that comes with CVs."
    )
    selectivity: Pattern | Mapping[str, Pattern] | None = setting(
        None,
        "Of the fishery: one pattern, or one for each block by its first year. A list has an entry "
        "per age: a value to hold, free, or same as the age before. Default: the file's, or else "
        "by-age.",
        minimum=0,
    )
    selectivity_drift: bool | None = setting(
        None,
        "Let the log of the fishery's selectivity take a random walk at each age. Default: yes "
        "with logistic-normal compositions, unless you or the file give the selectivity.",
    )
    separate_fleets: bool = setting(
        False, "Give each catch fleet its own F and selectivity, instead of fitting their sum."
    )
    survival_error: bool | None = setting(
        None,
        "Give the log of each age's survivors an error, whose sd sigma_survival is estimated. "
        "Default: yes where selectivity drifts.",
    )
    year_effects: bool | None = setting(
        None,
        "Let part of the error of a survey that is fitted as numbers at age be common to all its "
        "ages in a year. Default: yes where selectivity drifts.",
    )
    index_selectivity: Mapping[str, IndexPattern] = setting(
        EMPTY,
        "A pattern for each index, by name. fishery shares the fishery's, and spawning is "
        "maturity. Default: the file's, or else by-age; for an index with no ages, spawning if it "
        "is in weight and flat if in numbers.",
        minimum=0,
    )
    composition: (
        Literal["multinomial", "dirichlet-multinomial", "robust", "logistic-normal"] | None
    ) = setting(
        None,
        "Likelihood of the age compositions; robust is the paper's. Default: multinomial if all "
        "have sample sizes, or else logistic-normal; but dirichlet-multinomial if you set the "
        "selectivity, a theta, or one of the paper's methods or equations.",
    )
    sample_size: float | Mapping[str, float] | None = setting(
        None,
        "Of every age composition, or by name of index and 'catch'. Default: the data's, or else "
        "100; 1000 for dirichlet-multinomial and logistic-normal, which estimate their own weight.",
        minimum=0,
        maximum=1e6,
    )
    draws: int = setting(
        1000,
        "Samples in each iteration of importance, or kept from each chain of bayes.",
        minimum=20,
        maximum=limits.DRAWS,
    )
    iterations: int = setting(10, "Iterations of importance.", minimum=3, maximum=1000)
    chains: int = setting(4, "Chains of bayes.", minimum=2, maximum=64)

    def _is_optimum(self) -> bool:
        return self.method not in ("importance", "bayes")

    def _by_marginal_likelihood(self) -> Self:
        return replace(self, method="laplace")

    def _unused(self) -> dict[str, str]:
        unused = {}
        if self.method != "bayes":
            unused["chains"] = ONLY_FOR_BAYES
        if self.method != "importance":
            unused["iterations"] = "the method is not importance"
        if self.method not in ("bayes", "importance"):
            unused["draws"] = "the method draws nothing"
        if self.year_effects and self.composition not in (None, "logistic-normal"):
            unused["year_effects"] = "each index's total has an error of its own already"
        return unused

    def _is_of_the_paper(self) -> bool:
        """Whether any setting belongs to counted ages and constant selectivity."""
        is_named = any(name.startswith(("theta[", "selectivity[catch")) for name in self._named())
        is_set = self.selectivity is not None or self.virgin or not self._allows_drift()
        return (is_named or is_set) and not self._is_banded()

    def _is_banded(self) -> bool:
        return bool(self.selectivity_drift or self.separate_fleets or self.survival_error)

    def _allows_drift(self) -> bool:
        is_usual = self.fishing != "exact-catch" and self.catch_equation == "baranov"
        return is_usual and self.method == "laplace"

    def _check(self) -> None:
        super()._check()
        if self._is_banded() and not self._allows_drift():
            raise InputError(
                "selectivity_drift, separate_fleets and survival_error need the method laplace, "
                "the catch_equation baranov, and fishing other than exact-catch."
            )
        if self.separate_fleets and self.fishing == "effort":
            raise InputError("separate_fleets needs fishing to be a random-walk.")
        if self.method == "bayes":
            limits.require_within(self.draws * self.chains, limits.DRAWS, "draws in all chains")
        if self.method == "likelihood" and (
            self.sigma_r_prior or self.covariates or self.recruitment != "constant"
        ):
            raise InputError(
                "the method likelihood has no model of recruitment, so it cannot take "
                "sigma_r_prior, covariates or a stock-recruit curve. Use laplace."
            )
        has_prior = self.sigma_r_prior or "sigma_r" in self.priors
        if self.recruitment_cv is not None and (has_prior or self.method == "likelihood"):
            raise InputError(
                "recruitment_cv holds sigma_r, so it cannot go with a prior on it, or with the "
                "method likelihood. Remove one."
            )
        if self.sigma_r_prior and "sigma_r" in self.priors:
            raise InputError("sigma_r has a prior in both sigma_r_prior and priors. Remove one.")
        if self.catch_cv is not None and self.fishing == "exact-catch":
            raise InputError("with fishing exact-catch the catch has no error. Remove catch_cv.")
