"""The coordsystem.json that goes with a BIDS electrodes.tsv."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurosea.caps.listing import Listing
from neurosea.files.inputs import LENGTHS
from neurosea.files.text import read_text
from neurosea_errors import InputError

_NOSE_ALONG_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
_NOSE_ALONG_Y = (
    "captrak",
    "elektaneuromag",
    "neuromag",
    "chietiitab",
    "mni",
    "icbm",
    "fs",
    "talairach",
    "acpc",
    "scanras",
)
_LEVELS = 4  # the file's folder, the session, the subject and the dataset


def with_sidecar(listing: Listing, path: Path) -> Listing:
    """With the unit, axes and landmarks that the sidecar gives, if there is one."""
    sidecars = sidecars_of(path)
    if not sidecars:
        return listing
    facts = {key: value for sidecar in sidecars for key, value in _read(sidecar).items()}
    system = str(facts.get("EEGCoordinateSystem", ""))
    unit = LENGTHS.get(str(facts.get("EEGCoordinateUnits")))
    if unit and not listing.in_mm:
        listing = replace(listing, positions=unit * listing.positions, in_mm=True)
    if axes := _axes(system, str(facts.get("EEGCoordinateSystemDescription", ""))):
        listing = replace(listing, axes=axes, axes_from=sidecars[-1].name, binding=True)
    for prefix in ("AnatomicalLandmark", "Fiducials"):
        places, own_unit = facts.get(f"{prefix}Coordinates"), LENGTHS.get(str(facts.get(f"{prefix}CoordinateUnits")))
        if isinstance(places, dict) and facts.get(f"{prefix}CoordinateSystem", system) == system:
            scale = (own_unit or unit or 1) if listing.in_mm else 1
            known = {name: scale * np.array(at, float) for name, at in places.items() if _is_position(at)}
            return replace(listing, landmarks=known)
    return listing


def _is_position(value: object) -> bool:
    return isinstance(value, list) and len(value) == 3 and all(isinstance(number, int | float) for number in value)


def sidecars_of(path: Path) -> list[Path]:
    """BIDS's inheritance: those whose entities the file has too, in its folder or above; the most specific last."""

    if not path.name.lower().endswith("electrodes.tsv"):
        return []

    def entities(file: Path) -> set[str]:
        return set(file.name.split("_")[:-1])

    folders = list(path.absolute().parents)[:_LEVELS]
    roots = [k for k, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()]
    found = []
    for folder in reversed(folders[: 1 + min(roots, default=0)]):
        applying = [file for file in sorted(folder.glob("*coordsystem.json")) if entities(file) <= entities(path)]
        found += sorted(applying, key=lambda file: len(entities(file)))[-1:]
    return found


def _read(sidecar: Path) -> dict[str, object]:
    try:
        return dict(json.loads(read_text(sidecar)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{sidecar}: not a JSON object ({error}). Mend it or move it away.") from None


def _axes(system: str, description: str) -> str | None:
    if system.lower() in _NOSE_ALONG_X:
        return "ALS"
    if system.lower().startswith(_NOSE_ALONG_Y):
        return "RAS"
    codes = set(re.findall(r"\b[RLAPSI]{3}\b", description))
    valid = [code for code in codes if all(len(set(code) & set(pair)) == 1 for pair in ("RL", "AP", "SI"))]
    return valid[0] if len(valid) == 1 else None
