"""A closed loop with refits and no noise, on every official stock: does it find the truth?"""

from dataclasses import replace

from common import SHARED, print_table

import fishstate as fs

TARGET, YEARS = 0.2, 40


def errors(fit):
    """In percent, in the last year: of the F taken, and of the biomass that the refit expected."""
    found = fs.evaluate(fit, targets=TARGET, trigger_biomass=0, noise=[], years=YEARS, replicates=1)
    last = found.tables["years"].iloc[-1]
    return round(100 * (last["f"] / TARGET - 1), 1), round(
        100 * (last["assessed_over_true"] - 1), 1
    )


def with_scale_held(fit):
    """The same fit with whatever sets the stock's size held at its estimate."""
    estimates = fit.parameters["estimate"].filter(regex="^(catchability|tag_|catch_scale)")
    return fs.fit(fit.data, replace(fit.settings, fixed={**estimates, **fit.settings.fixed}))


if __name__ == "__main__":
    rows = []
    for path in sorted((SHARED / "data" / "sam").glob("*.rds")):
        try:
            fit = fs.fit(path, fs.StateSpace())
        except fs.InputError:
            continue
        row = dict(zip(("F", "biomass"), errors(fit), strict=True))
        held = errors(with_scale_held(fit)) if max(map(abs, row.values())) > 3 else ("", "")
        row |= zip(("F, held", "biomass, held"), held, strict=True)
        rows.append({"stock": path.stem} | row)
    print_table(f"Percent off after {YEARS} years", rows)
