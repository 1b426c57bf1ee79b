"""The names by which units of biomass and of numbers are known."""

FACTORS = {
    "biomass": {
        **dict.fromkeys(("t", "tonne", "tonnes", "metric tons", "mt"), 1.0),
        **dict.fromkeys(("kt", "thousand t", "thousand tonnes", "1000 t"), 1e3),
        "kg": 1e-3,
    },
    "numbers": {
        **dict.fromkeys(("thousands", "thousand", "1000s", "ne3"), 1.0),
        **dict.fromkeys(("fish", "individuals"), 1e-3),
        **dict.fromkeys(("millions", "million"), 1e3),
        **dict.fromkeys(("billions", "billion"), 1e6),
    },
}
"""What turns each unit into tonnes, or into thousands."""


def is_same_unit(kind: str, one: str, other: str) -> bool:
    """Whether two names, such as t and tonnes, are of one unit."""
    factors, names = FACTORS.get(kind, {}), [name.strip().lower() for name in (one, other)]
    return len({factors.get(name, name) for name in names}) == 1
