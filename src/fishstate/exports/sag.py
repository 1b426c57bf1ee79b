"""The upload to ICES' Stock Assessment Graphs. It is in tonnes, and thousands of fish."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from fishstate import __version__
from fishstate.data.reported import reported_catch
from fishstate.data.stock import Stock
from fishstate.data.units import FACTORS
from fishstate.errors import InputError, listing, spans
from fishstate.exports.settings import ExportSettings
from fishstate.models.running.run import model_of
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, key_series, last_estimate_years

_PROLOGUE = (
    "<?xml version='1.0' encoding='utf-8' standalone='no'?>\n"
    "<?xml-stylesheet type='text/xsl' href='StandrdGraphsStyle.xsl'?>\n"
)
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}
_ORDER = (
    *("StockCode", "AssessmentYear", "StockCategory", "BMGT_lower", "BMGT", "FMGT_lower", "FMGT"),
    *("FMGTrange_low", "FMGTrange_high", "MSYBtrigger", "FMSY", "Blim", "Bpa", "Fpa", "Fage"),
    *("RecruitmentAge", "CatchesLandingsUnits", "RecruitmentDescription", "RecruitmentUnits"),
    *("FishingPressureDescription", "FishingPressureUnits", "StockSizeDescription"),
    *("StockSizeUnits", "NameSystemProducedFile", "ContactPerson", "ConfidenceIntervalDefinition"),
    *("CustomLimitValue1", "CustomLimitName1", "CustomLimitValue2", "CustomLimitName2"),
    *("Purpose", "ModelType", "ModelName"),
)
_BIOMASS_POINTS = {"btrigger": "MSYBtrigger", "blim": "Blim", "bpa": "Bpa"}
_RATE_POINTS = {
    "fmsy": "FMSY",
    "fpa": "Fpa",
    "fmsy_lower": "FMGTrange_low",
    "fmsy_upper": "FMGTrange_high",
}
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.[^@\s]+")


class Upload:
    """One run's upload. A fit that has B / Bmsy reports that, and F / Fmsy.

    Attributes:
        tonnes, thousands: What turns the data's biomass, and its recruits, into the upload's.
    """

    def __init__(self, fit: Fit, settings: ExportSettings) -> None:
        self.fit, self.settings = fit, settings
        self.has_ages, self.is_relative = isinstance(fit.data, Stock), "b_over_bmsy" in fit.series
        self.category = settings.stock_category or (1 if self.has_ages else 2)
        self.retro = fit.diagnostics.values.get("retro") if fit.diagnostics else None
        units = {**fit.data.units, **settings.units}
        measures, faults = ("biomass", "numbers") if self.has_ages else ("biomass",), []
        needs_retro = str(self.category).startswith(("1", "2"))
        if needs_retro and not (self.retro and self.retro.get("mohn_rho")):
            faults.append("add Mohn's rho to the run, with fishstate diagnose RUN --only retro")
        missing = [measure for measure in measures if measure not in units]
        require_complete(settings, missing, faults, fit.values["last_catch_year"])
        self.tonnes = factor_of("biomass", units)
        self.thousands = factor_of("numbers", units) if self.has_ages else self.tonnes

    def content(self) -> bytes:
        return document(
            self._stock() | self._points(), self._years(), self._bias() if self.retro else None
        )

    def checks(self) -> Iterator[Check]:
        if self.fit.rule:
            message = (
                "The fit was not accepted, and this is its upload. For the rule's, export a run "
                "of rule."
            )
            yield warning("rule", message)
        if not self._points():
            message = "The upload has no reference points. Run advise with the agreed ones first."
            yield warning("points", message)
        if not (self.settings.model_codes or model_of(self.fit)._ices_codes):
            message = (
                f"ICES' code for this model is not known, so ModelName is {self.fit.model}. If the "
                "upload is refused, set model_codes."
            )
            yield warning("codes", message)
        if self.fit.advice and vars(self.fit.advice.settings).get("weighted_f"):
            message = "The advice weights F by numbers, but the upload's F is the plain mean."
            yield warning("weighted F", message)
        if self.fit.advice and vars(self.fit.advice.settings).get("discard_survival"):
            message = "The advice counts discards that survive, but the upload has the dead catch."
            yield warning("survivors", message)
        if "discards" in (reported := reported_catch(self.fit.data)):
            gaps = ((reported["landings"] + reported["discards"]) / reported["catch"] - 1).abs()
            if len(years := gaps.index[gaps > 0.02]):
                message = (
                    f"In {spans(years)} the data's landings and discards differ from their catch, "
                    f"by up to {gaps.max():.0%}. Each is written as reported. Check the weights."
                )
                yield warning("parts", message)
        of_update = [check for check in self.fit.checks if check.name == "update"]
        for check in (*of_update, *(self.fit.advice.checks if self.fit.advice else ())):
            if check.status == "warn":
                yield warning("run", f"From the run: {check.message}")

    def _stock(self) -> dict[str, Any]:
        fit, settings = self.fit, self.settings
        usual = model_of(fit)._ices_codes or ("A" if self.has_ages else "B", fit.model)
        fields = common_fields(settings, self.category, usual) | {
            "FishingPressureDescription": "F",
            "StockSizeDescription": "SSB" if self.has_ages else "Biomass",
            "StockSizeUnits": "t",
            "ConfidenceIntervalDefinition": "95%",
        }
        if "recruitment" in fit.series:
            fields["RecruitmentDescription"] = "Recruitment"
            fields["RecruitmentUnits"] = "NE3" if self.has_ages else "t"
        if isinstance(fit.data, Stock):
            fields["Fage"] = "{}-{}".format(*fit.values["fbar_ages"])
            fields["RecruitmentAge"] = int(fit.data.ages[0])
        if self.is_relative:
            fields["StockSizeDescription"] = "Biomass relative to Bmsy"
            fields["FishingPressureDescription"] = "F/Fmsy"
            fields["StockSizeUnits"] = fields["FishingPressureUnits"] = "ratio"
        return fields

    def _points(self) -> dict[str, float]:
        """The reference points that the advice used, by ICES' names and in the upload's units.

        Those that merely follow from the fit are left out, unless the upload is relative to MSY.
        """
        if (advice := self.fit.advice) is None:
            return {"FMSY": 1.0, "MSYBtrigger": 0.5} if self.is_relative else {}
        biomass, rate, points = self.tonnes, 1.0, advice.values["reference_points"]
        if self.is_relative:
            biomass, rate = (1 / self.fit.parameters["estimate"][x] for x in ("bmsy", "fmsy"))
        fields = {}
        for names, factor in ((_BIOMASS_POINTS, biomass), (_RATE_POINTS, rate)):
            for name in names.keys() & points.keys():
                is_stated = self.is_relative or points[name]["source"] != "fit"
                if is_stated and points[name]["estimate"] is not None:
                    fields[names[name]] = factor * points[name]["estimate"]
        plan = vars(advice.settings).get("plan") or {}
        for key, name, factor in (
            ("limit", "BMGT_lower", biomass),
            ("trigger", "BMGT", biomass),
            ("floor", "FMGT_lower", rate),
            ("f", "FMGT", rate),
        ):
            if key in plan:
                fields[name] = factor * plan[key]
        return fields

    def _years(self) -> pd.DataFrame:
        """The estimates and the reported catch, and then the first year of any forecast."""
        fit, last_catch = self.fit, self.fit.values["last_catch_year"]
        last = last_estimate_years(fit)[0]
        size, fishing = ("b_over_bmsy", "f_over_fmsy") if self.is_relative else key_series(fit)
        reported = self.tonnes * reported_catch(fit.data).loc[:last_catch]
        parts = [
            self._series("recruitment", "Recruitment", self.thousands, last),
            self._series("total_biomass", "TBiomass", self.tonnes, last),
            self._series(size, "StockSize", 1.0 if self.is_relative else self.tonnes, last),
            reported.rename(columns={"catch": "catches"}).rename(columns=str.capitalize),
            self._series(fishing, "FishingPressure", 1.0, last_catch),
        ]
        table = pd.concat([part for part in parts if len(part.columns)], axis=1).sort_index()
        if fit.advice and last == last_catch and not self.is_relative:
            first = fit.advice.tables["forecast"].iloc[0]
            table.loc[int(first["year"]), "StockSize"] = self.tonnes * first["ssb"]
            if "Recruitment" in table:
                table.loc[int(first["year"]), "Recruitment"] = self.thousands * first["recruitment"]
        return table

    def _series(self, name: str, field: str, factor: float, last: int) -> pd.DataFrame:
        if name not in self.fit.series:
            return pd.DataFrame()
        table = factor * self.fit.series[name].loc[:last, ["lower", "estimate", "upper"]]
        return table.set_axis([f"Low_{field}", field, f"High_{field}"], axis=1)

    def _bias(self) -> dict[str, Any]:
        """Mohn's rho, as fractions. A flag says whether each is of a year after the last catch."""
        assert self.retro
        rho, years = self.retro["mohn_rho"], self.retro.get("mohn_rho_years", {})
        size, fishing = ("b_over_bmsy", "f_over_fmsy") if self.is_relative else key_series(self.fit)
        last = self.fit.values["last_catch_year"]
        at_last_catch = self.retro.get("mohn_rho_last_catch_year", {})
        fields = {
            "TerminalYear": last,
            "RetroAssessment": self.retro["peels"] - self.retro["failed"],
            "Fbarrho": at_last_catch.get(fishing, rho.get(fishing)),
        }
        for name, field in ((size, "SSB"), ("recruitment", "Recruitment")):
            if rho.get(name) is not None:
                fields[f"{field}rhoYear"] = "Y" if (years.get(name) or last) > last else "N"
                fields[f"{field}rho"] = rho[name]
        return fields


def require_complete(
    settings: ExportSettings, units: list[str], faults: list[str], first: int
) -> None:
    """Ask at once for all that is missing: settings, these `units`, and any other `faults`.

    The assessment year must not be before the year `first`.
    """
    keys = ("stock_code", "assessment_year", "contact")
    missing = [key for key in keys if not getattr(settings, key)]
    if units:
        example = "index=kg/h" if units == ["index"] else "biomass=t"
        missing.append(f"the units of {listing(units)}, as in units {example}")
    if missing:
        faults = [f"set {listing(missing)}", *faults]
    if faults:
        raise InputError(f"the upload needs more: {'; and '.join(faults)}.")
    assert settings.contact and settings.assessment_year
    if not _EMAIL.fullmatch(settings.contact):
        raise InputError(f"setting contact: {settings.contact!r} is not an e-mail address.")
    if not first <= settings.assessment_year <= datetime.now(UTC).year:
        raise InputError(
            f"setting assessment_year: found {settings.assessment_year}, but it must lie from "
            f"{first}, the last year with catch, to this year."
        )
    if not str(settings.stock_code).isprintable() or not settings.contact.isprintable():
        raise InputError("stock_code and contact must be one line of plain text each.")


def common_fields(
    settings: ExportSettings, category: str | float, codes: tuple[str, str]
) -> dict[str, Any]:
    """The fields of every upload. `category` and `codes` serve unless the settings give others."""
    kind, name = settings.model_codes or codes
    return {
        "StockCode": settings.stock_code,
        "AssessmentYear": settings.assessment_year,
        "StockCategory": settings.stock_category or category,
        "CatchesLandingsUnits": "t",
        "NameSystemProducedFile": f"fishstate {__version__}",
        "ContactPerson": settings.contact,
        "Purpose": settings.purpose,
        "ModelType": kind,
        "ModelName": name,
    }


def document(
    fields: Mapping[str, Any], years: pd.DataFrame, bias: Mapping[str, Any] | None
) -> bytes:
    root = ElementTree.Element("Assessment", _SCHEMA)
    _add(root, {name: fields.get(name) for name in _ORDER})
    for year, row in years.iterrows():
        _add(ElementTree.SubElement(root, "Fish_Data"), {"Year": year, **row.to_dict()})
    if bias:
        _add(ElementTree.SubElement(root, "Assessment_retro-bias"), bias)
    ElementTree.indent(root, "")
    return (_PROLOGUE + ElementTree.tostring(root, encoding="unicode") + "\n").encode()


def factor_of(measure: str, units: Mapping[str, str]) -> float:
    """What turns the data's unit of biomass into tonnes, or its unit of numbers into thousands."""
    if (unit := " ".join(units[measure].lower().split())) not in FACTORS[measure]:
        raise InputError(
            f"the unit of {measure} is {units[measure]!r}, which cannot be converted for the "
            f"upload. Set units to one of {listing(FACTORS[measure], most=20)}, if it is one."
        )
    return FACTORS[measure][unit]


def _add(parent: ElementTree.Element, fields: Mapping[Any, Any]) -> None:
    """Add an element for each field that has a value. No number is written with an exponent."""
    for name, value in fields.items():
        if isinstance(value, float) and math.isfinite(value):
            text = np.format_float_positional(value, 10, fractional=False, trim="-")
        elif value is None or isinstance(value, float):
            continue
        else:
            text = str(value)
        ElementTree.SubElement(parent, name).text = text
