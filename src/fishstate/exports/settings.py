"""Settings of `export`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate.settings import EMPTY, Settings, setting


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    """What to write, and what the upload must say of the stock."""

    format: Literal["sag", "taf"] | None = setting(
        None, "sag is the XML file for ICES' Stock Assessment Graphs. taf is a folder of tables."
    )
    stock_code: str | None = setting(None, "For sag, ICES' code, such as whb.27.1-91214.")
    assessment_year: int | None = setting(None, "For sag, the year in which it was assessed.")
    contact: str | None = setting(None, "For sag, the e-mail address of whoever answers for it.")
    units: Mapping[str, str] = setting(
        EMPTY,
        "For sag, the units of the data: biomass (t, kg or thousand t) and numbers (fish, "
        "thousands, millions or billions), or for a rule biomass and index. Default: the run's.",
    )
    stock_category: str | float | None = setting(
        None,
        "For sag, ICES' category. Default: 1 for a model with ages, 2 for another, and 3 for a "
        "rule.",
    )
    purpose: Literal["Advice", "Bench", "InitAdvice"] = setting(
        "Advice", "For sag, what the assessment is for."
    )
    model_codes: tuple[str, str] | None = setting(
        None, "For sag, ICES' ModelType and ModelName. Default: those of the model's peer."
    )
    overwrite: bool = setting(False, "Replace files of the same names.")

    def _unused(self) -> dict[str, str]:
        if self.format != "taf":
            return {}
        of_sag = ("stock_code", "assessment_year", "contact", "units", "stock_category")
        reason = "the tables of taf have no such field, and keep the data's units"
        return dict.fromkeys((*of_sag, "purpose", "model_codes"), reason)
