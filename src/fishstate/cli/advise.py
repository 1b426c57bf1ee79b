"""``fishstate advise RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.advice.settings import AdviceSettings
from fishstate.cli import options

_GROUPS = {
    "the advice and its rows": "framework scenarios extra_scenarios plan rule_year remember force",
    "the years of the forecast": "intermediate cap_intermediate forecast_start advice_start years",
    "biology, selectivity and recruitment in the forecast": (
        "average_years biology_years selectivity_years selectivity forecast_biology "
        "recruitment_years forecast_recruitment replace_recruitment"
    ),
    "how F and the catch are counted": "weighted_f discard_survival discard_rate fleet_shares",
    "uncertainty": "stochastic draws match",
    "agreed figures, for any framework": (
        "limit_biomass trigger_biomass fmsy last_tac last_advice spr_percentages"
    ),
    "framework ices": "precautionary_biomass fmsy_lower fmsy_upper fpa flim",
    "ices, for surplus production": "percentile trigger_fraction limit_fraction seasonal_f",
    "framework us": (
        "proxy target_biomass overfished_fraction abc p_star ofl_sd buffers abc_fraction "
        "slope_cutoff rebuild_year rebuild_probability"
    ),
}


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    for title, names in _GROUPS.items():
        options.add_flags(parser, AdviceSettings, title=title, only=names.split())
    options.add_run(parser, AdviceSettings)
    parser.usage = "%(prog)s RUN [options]"
    parser.epilog = (
        "Example: fishstate advise run --framework ices --fmsy 0.35 --limit-biomass 40000 "
        "--trigger-biomass 60000 --last-tac 25000"
    )


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.run import advise
    from fishstate.cli import output

    return output.extend(args, AdviceSettings, advise)
