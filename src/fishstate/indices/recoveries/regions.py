"""The region of a recovery: by its fishery, by its location, or the thesis's catch regions."""

_GEARS = ("", "troll", "net", "aboriginal", "sport", "escapement", "test", "juvenile", "high seas")
_STATES = {"1": "Alaska", "2": "British Columbia", "3": "Washington", "4": "Idaho", "5": "Oregon"}
_STATES |= {"6": "California", "7": "High seas"}
_CANADIAN = {
    "troll": {
        "01": "NW Vancouver Island",
        "02": "SW Vancouver Island",
        "04": "Georgia Strait",
        "05": "Central",
        "06": "Northern",
        "14": "Juan de Fuca",
        "15": "NW Vancouver Island and Central",
        "17": "NW and SW Vancouver Island",
        "18": "Northern and Central",
        "34": "Georgia Strait and Central",
        "53": "Georgia Strait and SW Vancouver Island",
        "56": "North Central",
        "57": "South Central",
    },
    "net": {
        "08": "Fraser gill",
        "09": "Northern",
        "10": "Georgia Strait",
        "11": "Johnstone Strait",
        "12": "Central",
        "13": "Juan de Fuca",
        "19": "Johnstone Strait and Central",
        "20": "NW Vancouver Island",
        "21": "SW Vancouver Island",
        "33": "Northern and Central",
        "36": "Yukon",
        "37": "Juan de Fuca and Georgia Strait",
        "45": "Johnstone Strait and Georgia Strait",
        "46": "Fraser and Georgia Strait",
        "58": "Fraser seine",
    },
    # The thesis has one Georgia Strait, which RMIS divides and which takes in Johnstone Strait.
    "sport": {"25": "Northern", "26": "Central", "27": "West Vancouver Island", "29": "Freshwater"}
    | dict.fromkeys(("22", "23", "28", "61", "62"), "Georgia Strait"),
}
"""By gear and by characters 4 and 5 of a location, which are the old codes of Table 3.5."""


def gear_of(fishery: str) -> str:
    """The gear of an RMIS fishery code from 10 to 89, which its first digit gives."""
    has_gear = len(fishery) == 2 and "10" <= fishery < "9"
    return _GEARS[int(fishery[0])] if has_gear else "fishery"


def catch_region(fishery: str, location: str) -> str:
    """A place and a gear. Outside British Columbia the place is the state."""
    gear, state = gear_of(fishery), _STATES.get(location[0], f"State {location[0]}")
    if location[0] == "2" and gear == "escapement":
        return "Canadian escapement"
    if location[0] in "35" and gear == "troll":
        return "Washington and Oregon troll"
    place = _CANADIAN.get(gear, {}).get(location[3:5]) if location[0] == "2" else None
    return f"{place or state} {'other' if gear == 'fishery' else gear}"
