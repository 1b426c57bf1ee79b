"""The keys of SAM's ``model.cfg``: which are read, which are harmless, and which are refused."""

import re
from collections.abc import Mapping

from fishstate.errors import InputError

Entries = Mapping[str, list[str]]

PROCESSES = {
    "stock_weights": ("stockWeightModel", "keyStockWeight", "SW"),
    "catch_weights": ("catchWeightModel", "keyCatchWeight", "CW"),
    "maturity": ("matureModel", "keyMature", "MO"),
    "natural_mortality": ("mortalityModel", "keyMortality", "NM"),
}
"""By table: its switch, the start of its keys' names, and the end of its parameters' names."""
READ = (
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "keyLogFsta", "keyVarF", "corFlag"),
    *("keyLogFpar", "keyQpow", "keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs"),
    *("stockRecruitmentModelCode", "noScaledYears", "keyScaledYears", "keyParScaledYA"),
    *("keyBiomassTreat", "predVarObsLink", "keyXtraSd", "keyVarLogP", "fixVarToWeight"),
    *("fracMixF", "fracMixN", "fracMixObs", "constRecBreaks", "logNMeanAssumption"),
    *(
        name
        for switch, key, _ in PROCESSES.values()
        for name in (switch, f"{key}Mean", f"{key}ObsVar")
    ),
    "hockeyStickCurve",  # it serves only a curve that is refused itself
)
CORRELATIONS = {0: "independent", 1: "equal", 2: "distance", 3: "separable", 4: "equal"}
RECRUITMENT = {0: "random-walk", 1: "ricker", 2: "beverton-holt", 3: "constant"}
RECRUITMENT |= {61: "hockey-stick", 62: "autoregressive"}
BIOMASS = {0: "spawning", 1: "catch", 2: "exploitable", 3: "total-catch", 4: "total-landings"}
BIOMASS |= {5: "total", 6: "numbers", 10: "fbar"}
CENTRES = {0: "median", 1: "mean", 2: "mode"}
_SUPPORTED = {
    "corFlag": set(map(str, CORRELATIONS)),
    "stockRecruitmentModelCode": set(map(str, RECRUITMENT)),
    "keyBiomassTreat": {"-1", "NA", *map(str, BIOMASS)},
    "obsCorStruct": {"ID", "AR", "US", "NA"},
    **{switch: {"-1", "NA", "0", "1", "2"} for switch, _, _ in PROCESSES.values()},
}
_UNUSED, _OFF = {"-1", "NA"}, {"0", "-1", "NA"}
_DEFAULTS = {
    # In a key, 0 is the first parameter. In a switch, it is off.
    **dict.fromkeys(("keyLogFmu", "keyLogFrho", "keyLogFseason", "keyMortalityCovariate"), _UNUSED),
    **{
        f"keyLogFbound{kind}_{part}": _UNUSED
        for kind in ("", "TAC")
        for part in ("kappa", "alpha", "tau")
    },
    **dict.fromkeys(
        ("initState", "recruitmentAutocorrelation", "mortalityModelMeanStructure"), _OFF
    ),
    **dict.fromkeys(("seasonFixedEffect", "keyScaleMModel", "recVarScaleDegree"), _OFF),
    "obsLikelihoodFlag": {"LN", "NA"},
    "seasonTimes": {"0", "1"},
    "isFishingSeason": {"1"},
    "seasonFirstYear": {"-Inf", *_OFF},
    "fecundityScaling": {"1", *_OFF},
}
"""Options that fishstate lacks, each with the values that mean it is not in use."""


def entries_of(text: str) -> dict[str, list[str]]:
    """The words under each key. Whole numbers lose any decimal point."""
    entries: dict[str, list[str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        # Some versions of SAM list a key's possible values after a bar.
        words = re.split(r"[#|]", line)[0].replace('"', " ").split()
        words = [re.sub(r"^(-?[0-9]+)\.0*$", r"\1", word) for word in words]
        if words and words[0].startswith("$"):
            if words[0][1:] in entries:
                raise InputError(f"line {number}: {words[0]} appears twice. Keep one.")
            entries[words[0][1:]] = words[1:]
        elif words and not entries:
            raise InputError(f"line {number}: SAM's configuration starts with a $name line.")
        elif words:
            entries[next(reversed(entries))] += words
    if not entries.keys() & READ:
        raise InputError("found none of SAM's keys, such as $keyLogFsta. Check the file.")
    return entries


def unknown_keys(entries: Entries) -> list[str]:
    """Keys of no version of SAM that is known here, or misspelt ones."""
    return [key for key in entries if key not in (*READ, *_DEFAULTS)]


def require_supported(entries: Entries) -> None:
    """Refuse every option that is in use and that fishstate lacks, all in one message."""
    allowed = _SUPPORTED | _DEFAULTS | dict.fromkeys(unknown_keys(entries), _OFF | {"LN"})
    faults = []
    for key, words in entries.items():
        if key in allowed and (odd := [word for word in words if word not in allowed[key]]):
            faults.append(f"${key} ({' '.join(list(dict.fromkeys(odd))[:4]):.40})")
    if faults:
        verb = "are" if len(faults) > 1 else "is"
        raise InputError(
            f"{', '.join(faults)} {verb} in use, and fishstate does not "
            "have that option. Set each back to its default to fit the model without it."
        )
