"""HingePlace's search over tolerances, on the tuning sea."""

import numpy as np

from experiments.descriptions import Study
from experiments.running.site import Site
from montage import HingePlace, InfeasibleError, LcmvE, Limits, design
from montage.methods import Method
from neurosea.cells.whole_cap import TUNING
from neurosea.workers import Outcome

L1L1_SHARES = np.repeat(np.arange(1, 10)[:, None] / 10, 3, axis=1)
WITH_RULE = 0  # the row of an outcome in which a design that leaves the target silent is barred from winning


def solve(site: Site, limits: Limits, method: Method, field: float | None = None) -> np.ndarray | None:
    """The currents, or None if the limits do not allow the field."""
    try:
        return design(site.problem(field), limits, method).currents
    except InfeasibleError:
        return None


def reference(site: Site, limits: Limits) -> Outcome:
    """LCMV-E's currents, target drive and count on the tuning sea; nothing if the point is infeasible."""
    currents = solve(site, limits, LcmvE())
    if currents is None:
        return {}
    return {"currents": currents, "drive": site.drives(currents), "count": _count(site, currents)}


def search(site: Site[Study], limits: Limits, p: float, shares: np.ndarray) -> Outcome:
    """The winners among tolerances (shares of the target's field), with the rule and perhaps without it.

    If no candidate fires the target, the one that comes nearest stands in.
    """
    if solve(site, limits, LcmvE()) is None:
        return {}
    currents = np.array([solve(site, limits, HingePlace(p, share * site.field)) for share in shares])
    drives = site.drives(currents)
    firing = np.flatnonzero(drives >= 1) if drives.max() >= 1 else np.array([drives.argmax()])
    rules = [firing, np.arange(len(shares))] if site.study.both_rules else [firing]
    simulator, counts = site.model.simulator, np.full(len(shares), np.inf)
    if simulator.screens and len(shares) > 1:
        # The gauge counts to within a few cells, so only the candidates that it puts near the least are simulated.
        rough = (simulator.estimate(site.sea(TUNING), site.model.head.cell_potential, currents) > 1).sum(axis=1)
        rules = [allowed[rough[allowed] <= 1.04 * rough[allowed].min() + 4] for allowed in rules]
    simulated = np.unique(np.concatenate(rules))
    counts[simulated] = _count(site, currents[simulated])
    won = [allowed[counts[allowed].argmin()] for allowed in rules]
    return {"currents": currents[won], "shares": shares[won], "drive": drives[won], "count": counts[won]}


def carry(site: Site[Study], limits: Limits, p: float, tuned: Outcome, to_beat: float) -> Outcome:
    """Use the tolerances from the tuning point here, and tune again where they lose to LCMV-E or silence the target."""
    again, rows = None, []
    for rule in range(2 if site.study.both_rules else 1):
        kept = search(site, limits, p, tuned["shares"][[rule]]) if tuned else {}
        loses = not kept or kept["count"][0] > to_beat or (rule == WITH_RULE and kept["drive"][0] < 1)
        if loses:
            again = again or search(site, limits, p, site.triples())
        source, row = (again or {}, rule) if loses else (kept, 0)
        rows.append({"retuned": loses, **{name: values[row] for name, values in source.items()}})
    return {name: [row[name] for row in rows] for name in rows[0]}


def _count(site: Site, currents: np.ndarray) -> np.ndarray:
    return site.model.simulator.fires(site.sea(TUNING), site.model.head.cell_potential, currents).sum(axis=-1)
