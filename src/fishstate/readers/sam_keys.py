"""The keys of SAM's ``model.cfg``: which are read, which are harmless, and which are refused."""

import re
from collections.abc import Mapping

from fishstate.errors import InputError

Entries = Mapping[str, list[str]]

READ = (
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "keyLogFsta", "keyVarF", "corFlag"),
    *("keyLogFpar", "keyQpow", "keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs"),
    *("stockRecruitmentModelCode", "noScaledYears", "keyScaledYears", "keyParScaledYA"),
    "keyBiomassTreat",
)
CORRELATIONS = {0: "independent", 1: "equal", 2: "distance"}
RECRUITMENT = {0: "random-walk", 1: "ricker", 2: "beverton-holt", 3: "constant"}
BIOMASS = {0: "spawning", 2: "exploitable", 5: "total"}
_SUPPORTED = {
    "corFlag": set(map(str, CORRELATIONS)),
    "stockRecruitmentModelCode": set(map(str, RECRUITMENT)),
    "keyBiomassTreat": {"-1", "NA", *map(str, BIOMASS)},
    "obsCorStruct": {"ID", "AR"},
}
_UNUSED, _OFF = {"-1", "NA"}, {"0", "-1", "NA"}
_DEFAULTS = {
    # In a key, 0 is the first parameter. In a switch, it is off.
    **dict.fromkeys(("predVarObsLink", "keyXtraSd", "keyVarLogP", "keyLogFmu"), _UNUSED),
    **dict.fromkeys(("keyLogFrho", "keyLogFseason", "keyMortalityCovariate"), _UNUSED),
    **{
        f"keyLogFbound{kind}_{part}": _UNUSED
        for kind in ("", "TAC")
        for part in ("kappa", "alpha", "tau")
    },
    **dict.fromkeys(("fixVarToWeight", "fracMixF", "fracMixN", "fracMixObs", "initState"), _OFF),
    **dict.fromkeys(("stockWeightModel", "catchWeightModel", "matureModel"), _OFF),
    **dict.fromkeys(("mortalityModel", "logNMeanAssumption", "recruitmentAutocorrelation"), _OFF),
    **dict.fromkeys(("seasonFixedEffect", "keyScaleMModel", "recVarScaleDegree"), _OFF),
    "obsLikelihoodFlag": {"LN"},
    "seasonTimes": {"0", "1"},
    "isFishingSeason": {"1"},
    "seasonFirstYear": {"-Inf", *_OFF},
    "fecundityScaling": {"1", *_OFF},
}
"""Options that fishstate lacks, each with the values that mean it is not in use."""
_SERVES = {
    **dict.fromkeys(("keyStockWeightMean", "keyStockWeightObsVar"), "stockWeightModel"),
    **dict.fromkeys(("keyCatchWeightMean", "keyCatchWeightObsVar"), "catchWeightModel"),
    **dict.fromkeys(("keyMatureMean", "keyMatureObsVar"), "matureModel"),
    **dict.fromkeys(("keyMortalityMean", "keyMortalityObsVar"), "mortalityModel"),
    "mortalityModelMeanStructure": "mortalityModel",
    **dict.fromkeys(("hockeyStickCurve", "constRecBreaks"), "stockRecruitmentModelCode"),
}
"""Keys that matter only where another key switches on an option that is refused itself."""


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
    return [key for key in entries if key not in (*READ, *_DEFAULTS, *_SERVES)]


def require_supported(entries: Entries, ages: int) -> None:
    """Refuse every option that is in use and that fishstate lacks, all in one message."""
    allowed = _SUPPORTED | _DEFAULTS | dict.fromkeys(unknown_keys(entries), _OFF | {"LN"})
    if entries.get("stockRecruitmentModelCode") == ["3"]:
        allowed["constRecBreaks"] = _OFF
    faults = []
    for key, words in entries.items():
        if key in allowed and (odd := [word for word in words if word not in allowed[key]]):
            faults.append(f"${key} ({' '.join(list(dict.fromkeys(odd))[:4]):.40})")
    if set(entries.get("keyLogFsta", [])[ages:]) - _UNUSED:
        faults.append("$keyLogFsta (a second catch fleet)")
    if faults:
        raise InputError(
            f"{', '.join(faults)} {'are' if faults[1:] else 'is'} in use, and fishstate does not "
            "have that option. Set each back to its default to fit the model without it."
        )
