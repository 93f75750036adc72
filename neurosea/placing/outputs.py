"""What a design that placed its electrodes adds to its results."""

import numpy as np

from neurosea.figure_arrays import Arrays, Page
from neurosea.judging.outputs import Outputs
from neurosea.notes import note
from neurosea.placing.choosing import Choice
from neurosea.placing.tape import check_measures, tape_rows
from neurosea.rows import Row, as_rows, xyz

_SIDES = ("right", "forward", "up")
_BARRED_SHOWN = 25.0  # mm under the free scalp's edge


def add_placing(outputs: Outputs, choice: Choice, snap: str | None) -> None:
    """Add the placed cap, the sheet to place it by, and what placing gained."""
    outputs.tables["cap"] = _cap_rows(choice)
    outputs.tables["tape"] = tape_rows(choice.chosen.head, choice.scalp)
    outputs.findings["to_cz_mm"] = check_measures(choice.chosen.head, choice.scalp)
    outputs.arrays |= _cap_arrays(choice)
    outputs.figures["cap"] = Page("cap")
    candidates = {"starting_cap": choice.start, "free": choice.free, "chosen": choice.chosen}
    outputs.findings["placing"] = {name: each and each.design.objective for name, each in candidates.items()}
    outputs.sentences[1:1] = _sentences(choice, snap)


def _cap_rows(choice: Choice) -> list[Row]:
    """Each electrode, and the way to it from the nearest named site."""
    head, sites = choice.chosen.head, choice.scalp.named_sites
    offsets = head.scalp.worn[:, None] - sites.positions
    nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    offsets = offsets[np.arange(len(nearest)), nearest]
    columns = {"name": np.array(head.names)} | xyz("{}_mm", np.array([each.position for each in head.columns]))
    columns |= {"nearest_site": np.array(sites.names)[nearest], "offset_mm": np.linalg.norm(offsets, axis=1).round(1)}
    columns |= {f"{side}_mm": offset.round(1) for side, offset in zip(_SIDES, offsets.T, strict=True)}
    return as_rows(columns | {"frame": np.full(len(nearest), head.frame)})


def _cap_arrays(choice: Choice) -> Arrays:
    """What the picture needs, in mm from the scalp's centre."""
    scalp, centre, allowed = choice.scalp.scalp, choice.scalp.centre, choice.scalp.allowed
    points = scalp.points - centre
    barred = ~allowed._replace(disc_radius=0.0).allows(points) & (points @ allowed.up > allowed.floor - _BARRED_SHOWN)
    return {
        "placed": choice.chosen.head.scalp.worn - centre,
        "disc_radius": np.array(allowed.disc_radius),
        "sites": choice.scalp.named_sites.positions - centre,
        "site_names": np.array(choice.scalp.named_sites.names),
        "barred": points[barred].astype(np.float32),
    }


def _sentences(choice: Choice, snap: str | None) -> list[str]:
    chosen, start, free, method, scalp, left_out = choice
    figures = [f"{method.in_words(free.design) if free else 'no design'} where they are free"]
    if snap:
        cost = (
            f" ({chosen.design.objective / free.design.objective - 1:+.0%})" if free and free.design.objective else ""
        )
        figures.append(f"{method.in_words(chosen.design)} snapped to {snap}{cost}")
    figures.append(f"{method.in_words(start.design) if start else 'no design'} on the starting cap")
    if start and free and not snap and method.is_better(start.design, free.design):
        note("Moving the electrodes gained nothing, so they stay at sites of the starting cap.")
    if left_out:
        note(f"The starting cap is taken without {left_out} of its electrodes: those barred or closer than --min-gap.")
    return [
        f"{len(chosen.head.columns)} discs of radius {scalp.allowed.disc_radius:g} mm are placed, with at least "
        f"{scalp.allowed.gap:g} mm between their rims. currents.csv has their positions and size, and needs no --cap.",
        f"cap.pdf is the sheet to place them by, from the landmarks or from {scalp.named_sites.basis}.",
        f"The search finds {'; '.join(figures)}.",
    ]
