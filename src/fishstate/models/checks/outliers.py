"""The observations that a fit explains worst."""

import pandas as pd

from fishstate.results.text import shown

_FAR_OUT = 3.0
"""The residual, in standard deviations, beyond which an observation is named."""
_MOST_NAMED = 3


def outlier_notes(observations: pd.DataFrame | None) -> list[str]:
    """From a fit's table of observations: a note on the few that stand furthest out, if any do."""
    if observations is None or not {"residual", "predicted", "name"} <= set(observations):
        return []
    sizes = observations["residual"].astype(float).abs()
    far = sizes[sizes > _FAR_OUT].sort_values(ascending=False)
    places = []
    for row in observations.loc[far.index[:_MOST_NAMED]].to_dict("records"):
        if row.get("label"):
            entry = f" of {row['label']}"
        elif pd.isna(row.get("age")):
            entry = ""
        else:
            entry = f" at age {row['age']:g}"
        when = f"row {row['row']}" if "row" in row else row["year"]
        places.append(
            f"{row['name']} in {when}{entry}, {shown(row['observed'])} against "
            f"{shown(row['predicted'])} fitted ({row['residual']:+.1f} sds)"
        )
    if not places:
        return []
    return [
        f"The observations furthest from the fit, which are worth checking: {'; '.join(places)}."
    ]
