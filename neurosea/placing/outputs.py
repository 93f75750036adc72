"""What a design that placed its electrodes adds to its results."""

from __future__ import annotations

import numpy as np

from neurosea.heads.interface import Arrays
from neurosea.notes import note
from neurosea.placing.choosing import Choice
from neurosea.results import Row, as_rows, xyz
from neurosea.settings import Placement

_SIDES = ("right", "forward", "up")


def cap_rows(choice: Choice) -> list[Row]:
    """Each electrode, and the way to it from the nearest 10-05 site."""
    head, sites = choice.chosen.head, choice.scalp.scalp.sites
    offsets = head.scalp.worn[:, None] - sites.positions
    nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    offsets = offsets[np.arange(len(nearest)), nearest]
    columns = {"name": np.array(head.names)} | xyz("{}_mm", head.electrodes.positions)
    columns |= {"nearest_site": np.array(sites.names)[nearest], "offset_mm": np.linalg.norm(offsets, axis=1).round(1)}
    columns |= {f"{side}_mm": offset.round(1) for side, offset in zip(_SIDES, offsets.T, strict=True)}
    return as_rows(columns | {"frame": np.full(len(nearest), head.frame)})


def cap_arrays(choice: Choice) -> Arrays:
    """What the picture to place them by needs, in mm from the scalp's centre."""
    scalp, points = choice.scalp, choice.scalp.scalp.points - choice.scalp.centre
    barred = ~scalp.room._replace(disc_radius=0.0).allows(points) & (points @ scalp.room.up > scalp.room.floor - 25)
    return {
        "placed": choice.chosen.head.scalp.worn - scalp.centre,
        "disc_radius": np.array(scalp.room.disc_radius),
        "sites": scalp.scalp.sites.positions - scalp.centre,
        "site_names": np.array(scalp.scalp.sites.names),
        "barred": points[barred].astype(np.float32),
    }


def placing_findings(choice: Choice) -> Row:
    objectives = {"starting_cap": choice.start, "free": choice.free, "chosen": choice.chosen}
    return {"placing": {name: worn and worn.design.objective for name, worn in objectives.items()}}


def placing_sentences(choice: Choice, placement: Placement) -> list[str]:
    (chosen, start, free, family, _, left_out), room = choice, choice.scalp.room
    sentences = [
        f"{len(chosen.head.names)} discs of radius {room.disc_radius:g} mm are placed, with at least {room.gap:g} mm "
        f"between their rims. To use them, give --cap cap.csv --disc-radius {room.disc_radius:g}."
    ]
    figures = [f"{family.in_words(free.design)} where they are free" if free else "no design where they are free"]
    if placement.snap:
        cost = ""
        if free and free.design.objective:
            cost = f" ({chosen.design.objective / free.design.objective - 1:+.0%})"
        figures.append(f"{family.in_words(chosen.design)} snapped to {placement.snap}{cost}")
    figures.append(f"{family.in_words(start.design) if start else 'no design'} on the starting cap")
    if start and not placement.snap and (free is None or family.is_better(start.design, free.design)):
        note("Moving the electrodes gained nothing, so they stay at sites of the starting cap.")
    if left_out:
        note(
            f"The starting cap is taken without {left_out} of its electrodes, which are barred or closer than "
            "--min-gap."
        )
    return [*sentences, f"The search finds {'; '.join(figures)}."]
