"""Settings of the delay-difference model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from fishstate.errors import InputError
from fishstate.models.settings import MortalityModel
from fishstate.settings import InlineTable, setting

_NORMAL_PARAMETERS = ("initial_biomass", "process_variance", "measurement_variance")


@dataclass(frozen=True, kw_only=True)
class DelayDifference(MortalityModel):
    """The Deriso-Schnute delay-difference model (Kimura, Balsiger and Ito 1996)."""

    _name = "delay-difference"
    _reads = "series"
    _method_specific = ("initial_biomass",)

    natural_mortality: float | None = setting(
        None, "M, per year. Without it 0.2 is assumed, with a warning.", minimum=0.001, maximum=5
    )
    rho: float | None = setting(
        None,
        "Brody growth coefficient. Default: from weight_at_age, or else 1, with a warning.",
        minimum=0,
    )
    omega: float | None = setting(
        None,
        "Weight a year before recruitment over weight at recruitment. 0 is Deriso's form, above "
        "0 Schnute's. Default: from weight_at_age, or else 0.",
        minimum=0,
        maximum=1,
    )
    weight_at_age: str | InlineTable | None = setting(
        None, "Table with columns age and weight, from which to estimate rho and omega."
    )
    recruitment_age: int | None = setting(
        None,
        "Age at recruitment, and so the lag of a stock-recruit curve. Default: the youngest age "
        "above 0 in weight_at_age, or else 1.",
        minimum=1,
        maximum=20,
    )
    errors: Literal["lognormal", "normal"] | None = setting(
        None,
        "Of recruitment and the indices. normal is the paper's. Default: lognormal; but normal if "
        "you set exploitation, one of the paper's variances or methods, or name initial_biomass.",
    )
    recruitment_indices: tuple[str, ...] = setting(
        (), "The indices that measure each year's recruitment, and not the biomass."
    )
    survival_error: bool = setting(
        False, "Give each year's survival an error, whose sd survival_sd is estimated."
    )
    method: Literal["kalman", "least-squares", "least-squares-both"] = setting(
        "kalman",
        "kalman has process and measurement error; least-squares only the latter. "
        "least-squares-both has both, at a known variance_ratio; the paper found it unstable.",
    )
    exploitation: Literal["random-walk", "input"] | None = setting(
        None,
        "random-walk lets the share caught change by steps, so that the catch is news of the "
        "biomass too. input, the paper's form, suits a catch that a quota sets. Default: "
        "random-walk, unless a setting of the paper's variances or methods is used.",
    )
    process_variance: float | None = setting(
        None, "Variance of recruitment, in the catch's unit squared. Default: estimated.", minimum=0
    )
    measurement_variance: float | Mapping[str, float] | None = setting(
        None,
        "Variance of the index, in its unit squared; by name for several. Default: estimated.",
        above=0,
    )
    variance_ratio: float | None = setting(
        None, "Process variance over the first index's measurement variance, if known.", above=0
    )
    cv_ratio_prior: tuple[float, float] | Literal["none"] = setting(
        (2.0, 1.0),
        "[median, sd of the log] of a prior on the CV of recruitment over that of the first index. "
        "It applies where nothing else is said of either variance.",
        above=0,
    )
    catchability: float | Mapping[str, float] | None = setting(
        None,
        "Index over biomass, if known (1 for an absolute survey); by name for several indices. "
        "Default: estimated.",
        above=0,
    )
    virgin: bool = setting(False, "Start from the unfished equilibrium.")
    initial_f: float = setting(
        0.0,
        "F in the year before the first. Lognormal errors estimate it, unless it is set.",
        minimum=0,
        maximum=5,
    )
    recruitment: Literal["constant", "beverton-holt", "ricker"] = setting(
        "constant", "How mean recruitment depends on earlier biomass."
    )
    steepness: float | None = setting(
        None,
        "Share of unfished recruitment at a fifth of unfished biomass. Default: estimated.",
        above=0.2,
    )
    correlated_errors: bool = setting(
        True,
        "Carry the recruitment deviation in the state, which is exact for Schnute's form. "
        "The paper treats its two appearances as independent.",
    )
    likelihood_surface: bool = setting(
        False, "Also profile the likelihood over variance ratio and catchability."
    )

    def _asks_for_the_paper(self) -> bool:
        variances = (self.process_variance, self.measurement_variance, self.variance_ratio)
        return (
            self.method != "kalman"
            or any(value is not None for value in variances)
            or any("_variance" in name for name in self.fixed)
            or self.cv_ratio_prior == "none"
            or self.likelihood_surface
            or not self.correlated_errors
        )

    def _form(self) -> str:
        """The errors that are set, or else those that the other settings belong to."""
        if self.errors is not None:
            return self.errors
        is_named = any(name.partition("[")[0] in _NORMAL_PARAMETERS for name in self._named())
        is_set = self._asks_for_the_paper() or self.exploitation is not None
        return "normal" if is_set or is_named else "lognormal"

    def _of_another_form(self, name: str) -> bool:
        return self._form() == "lognormal" and name.partition("[")[0] in _NORMAL_PARAMETERS

    def _by_marginal_likelihood(self) -> Self:
        if self.method != "kalman":
            raise InputError("least squares has no likelihood. Fit it by the method kalman.")
        return self

    def _unused(self) -> dict[str, str]:
        unused = {}
        variances = (self.process_variance, self.variance_ratio)
        is_set = any(value is not None for value in variances) or isinstance(
            self.measurement_variance, float
        )
        if self.cv_ratio_prior != "none" and (is_set or self.method != "kalman"):
            unused["cv_ratio_prior"] = "the variances are not both estimated"
        if self.method == "least-squares":
            unused["correlated_errors"] = "least squares has no process error"
        return unused

    def _check(self) -> None:
        super()._check()
        if self.exploitation == "random-walk" and self.method != "kalman":
            raise InputError("exploitation = random-walk needs the method kalman.")
        if self.exploitation == "random-walk" and self.likelihood_surface:
            raise InputError("likelihood_surface is the paper's: it needs exploitation = input.")
        variances = ("process_variance", "measurement_variance", "variance_ratio")
        given = [name for name in variances if getattr(self, name) is not None]
        of_the_paper = {
            **dict.fromkeys(given, True),
            "method": self.method != "kalman",
            "exploitation": self.exploitation == "input",
            "likelihood_surface": self.likelihood_surface,
            "correlated_errors": not self.correlated_errors,
        }
        for name, is_set in of_the_paper.items():
            if is_set and self.errors == "lognormal":
                raise InputError(f"{name}, as it is set, needs errors to be normal.")
        if self.method == "least-squares" and self.recruitment_indices:
            raise InputError(
                "least-squares has a constant recruitment, which no index can measure. Use the "
                "method kalman or least-squares-both, or remove recruitment_indices."
            )
        if self.method != "kalman" and self.survival_error:
            raise InputError("survival_error needs the method kalman.")
        if self.method != "kalman" and self.likelihood_surface:
            raise InputError("likelihood_surface needs the method kalman.")
        if (
            self.method == "kalman"
            and len(given) == 3
            and isinstance(self.measurement_variance, float)
        ):
            raise InputError(f"any two of {', '.join(variances)} set the third. Remove one.")
        if self.variance_ratio is not None and self.process_variance == 0:
            raise InputError("variance_ratio cannot go with a process_variance of 0. Remove one.")
        if self.method == "least-squares-both" and given != ["variance_ratio"]:
            raise InputError("least-squares-both needs variance_ratio, and neither variance.")
        if self.virgin and self.initial_f > 0:
            raise InputError("a virgin stock has no initial_f. Remove one of the two settings.")
        if self.steepness is not None and self.recruitment == "constant":
            raise InputError("steepness needs recruitment to be beverton-holt or ricker.")
        if self.recruitment == "beverton-holt" and (self.steepness or 0) >= 1:
            raise InputError("Beverton-Holt steepness must be below 1, which is constant.")
        if self.weight_at_age is not None and (self.rho, self.omega) != (None, None):
            raise InputError("weight_at_age sets rho and omega. Give either it or them.")
