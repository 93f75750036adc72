"""Heads from real people's scans, which are in NEUROSEA_TEST_DATA/heads. Each is made once, in results/benchmarks."""

from __future__ import annotations

import csv
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import neurosea
from benchmarks.measure import Line, command, watched
from mrihead import read_segmentation
from mrihead.io.nifti import read_volume
from mrihead.segmentation import KINDS
from mrihead.warps import resampled, values_at
from neurosea.formatting import Row
from neurosea.heads.parts import Anatomy
from neurosea.regions import extent_of

HEADS = Path(os.environ.get("NEUROSEA_TEST_DATA", ""), "heads")
MADE = Path("results", "benchmarks")
_EARS_TOP = 0.0  # mm, in Ernie's frame
_PULSE = neurosea.Limits(i_safe=400, i_total=1600)
_AREAS = {"hand": (-38, -22, 60), "prefrontal": (-40, 36, 34), "parietal": (44, -52, 50)}  # MNI mm
_DEPTHS = {"crown": (0.0, 3.0), "sulcus": (9.0, 13.0)}  # mm under the brain's outline


def made(name: str, scan: Path | None = None) -> Path:
    """A person's folder, by default from their T1."""
    if not (MADE / name / "head.json").exists():
        neurosea.head(scan or HEADS / name / "T1.nii.gz", out=MADE / name, overwrite=True, progress=False)
    return MADE / name


def scan_to_montage() -> Iterator[Line]:
    for name in ("ernie", "s1"):
        folder = str(MADE / name)
        making = watched(
            ["-m", "experiments.head", str(HEADS / name / "T1.nii.gz"), "--out", folder, "--overwrite", "--quiet"]
        )
        yield f"`head` on {name}", "{:.0f} s, {:.1f} GB".format(*making), ""
        flags = "--place 8 --method population --target left-M1 --i-safe 400 --i-total 1600"
        placing = command("design", "--head", folder, *flags.split())
        yield (
            "then `design --place 8`",
            "{:.0f} s, {:.1f} GB".format(*placing),
            f"{making[0] + placing[0]:.0f} s in all",
        )


def ernie() -> Iterator[Line]:
    """Against charm's tissues, SimNIBS's sites and FreeSurfer's regions."""
    folder = HEADS / "ernie"
    ours, theirs = (
        read_segmentation(made("ernie") / "tissues.nii.gz"),
        read_segmentation(folder / "final_tissues.nii.gz"),
    )
    above = theirs.affine[2, 3] + np.arange(theirs.kinds.shape[2]) > _EARS_TOP
    one = resampled(ours.kinds, ours.affine, theirs.affine, theirs.kinds.shape, order=0)[..., above]
    other = theirs.kinds[..., above]
    dice = {
        name: 2 * np.sum((one == kind) & (other == kind)) / (np.sum(one == kind) + np.sum(other == kind))
        for name, kind in KINDS.items()
        if name != "air"
    }
    yield "Dice against charm, above the ears", ", ".join(f"{name} {each:.3f}" for name, each in dice.items()), ""

    head, simnibs = neurosea.open_head(made("ernie")), neurosea.open_head(folder).electrodes
    apart = [np.linalg.norm(at - simnibs[name]) for name, at in head.electrodes.items() if name in simnibs]
    yield "10-10 sites from SimNIBS's", f"median {np.median(apart):.1f} mm", f"at most {max(apart):.1f} mm"

    with (folder / "dkt.csv").open() as file:
        labels = {row["name"]: int(row["label"]) for row in csv.DictReader(file)}
    atlas, affine = read_volume(folder / "dkt.nii.gz")

    def voxels(*names: str) -> np.ndarray:
        return apply_affine(affine, np.argwhere(np.isin(atlas, [labels[name] for name in names])))

    miss = extent_of(head, neurosea.Target("left-hippocampus")).centre - voxels("Left-Hippocampus").mean(axis=0)
    yield "`left-hippocampus` from FreeSurfer's", f"{np.linalg.norm(miss):.1f} mm", "between the centres"
    m1 = extent_of(head, neurosea.Target("left-M1")).points
    distances = KDTree(voxels("ctx-lh-precentral", "ctx-lh-paracentral")).query(m1)[0]
    yield (
        "`left-M1` near FreeSurfer's regions",
        f"{np.mean(distances <= 3):.0%} within 3 mm",
        f"{np.mean(distances <= 1):.0%} within 1 mm",
    )


def turned_scan() -> Iterator[Line]:
    """Ernie's T1 is resampled with the head pitched by 20°."""
    values, affine = read_volume(HEADS / "ernie" / "T1.nii.gz")
    turn = from_matvec(Rotation.from_euler("x", 20, degrees=True).as_matrix())
    grid = affine @ from_matvec(np.eye(3), [0, -20, -20])
    turned = resampled(values.astype(np.float32), turn @ affine, grid, tuple(np.add(values.shape, [0, 40, 40])))
    with tempfile.TemporaryDirectory() as folder:
        nibabel.Nifti1Image(turned, grid).to_filename(Path(folder, "T1.nii"))
        neurosea.head(Path(folder, "T1.nii"), out=Path(folder, "head"), progress=False)
        sites = neurosea.open_head(Path(folder, "head")).electrodes.positions
    moved = np.linalg.norm(sites - apply_affine(turn, neurosea.open_head(made("ernie")).electrodes.positions), axis=1)
    yield (
        "10-10 sites of a scan that is pitched by 20°",
        f"move a median of {np.median(moved):.1f} mm",
        f"at most {moved.max():.1f} mm",
    )


def own_cortex() -> Iterator[Line]:
    """S1's cortex from its tissues, against FreeSurfer's, on which both designs are judged at equal recruitment."""
    ours = neurosea.open_head(made("s1"))
    theirs = neurosea.open_head(made("s1"), surfaces=HEADS / "s1" / "surfaces")
    areas = [head.cortex.areas.sum() / 100 for head in (ours, theirs)]
    yield "the cortex's area", f"{areas[0]:.0f} cm²", f"{areas[0] / areas[1] - 1:+.0%} from FreeSurfer's {areas[1]:.0f}"
    targets = _targets(theirs)
    designs = [
        {name: neurosea.design(head, target, _PULSE, "population", progress=False) for name, target in targets.items()}
        for head in (theirs, ours)
    ]
    more = []
    for name, target in targets.items():
        cells = neurosea.Cells(population="pyramidal")
        rows = neurosea.compare(theirs, [each[name] for each in designs], target, cells, progress=False).rows
        more.append(rows[1]["equal_drive_area_cm2"] / rows[0]["equal_drive_area_cm2"] - 1)
        yield f"a design for {name}", f"fires {more[-1]:+.0%}", f"of {rows[0]['equal_drive_area_cm2']:.3g} cm²"
    yield "over those targets", f"a median of {np.median(more):+.0%}", ""


def _targets(head: neurosea.Head) -> dict[str, neurosea.Target]:
    """In each area, the nearest place of the cortex on a crown, and the nearest in a sulcus."""
    tissues = read_segmentation(made("s1") / "tissues.nii.gz")
    outline = ndimage.minimum_filter(ndimage.maximum_filter(np.isin(tissues.kinds, (1, 2)), 9), 9)
    depths = values_at(head.cortex.points, ndimage.distance_transform_edt(outline), tissues.affine)
    targets = {}
    for area, in_mni in _AREAS.items():
        for kind, (least, most) in _DEPTHS.items():
            places = head.cortex.points[(depths >= least) & (depths <= most)]
            nearest = np.linalg.norm(places - head.from_mni(np.array([in_mni])), axis=1).argmin()
            targets[f"a {area} {kind}"] = neurosea.Target(tuple(places[nearest]), space="head")
    return targets


def peers() -> Iterator[Line]:
    """Our fields at 1 mA for the montages of two sets of SimNIBS results."""
    heads = {"mni152": "mni152", "Ernie": str(made("ernie")), "S1": str(made("s1"))}
    for anode, middle in (((-68, -13, 62), (-52, -16, 58)), ((-69, 35, 17), (-57, 24, 12))):
        means = {}
        for name, folder in heads.items():
            head = neurosea.open_head(folder, cap="10-10")
            pads = head.from_mni(np.array([anode, (36, 75, 21)], float)).tolist()
            currents = [
                neurosea.Current("anode", 1, size="50x70", position=pads[0]),
                neurosea.Current("cathode", -1, size="100x100", position=pads[1]),
            ]
            cortex = head.cortex
            near = np.linalg.norm(cortex.points - head.from_mni(np.array([middle], float)), axis=1) <= 12.5
            rows = neurosea.field(head, currents, cortex.points[near], progress=False).rows
            means[name] = np.average([row["amplitude_V_per_m"] for row in rows], weights=cortex.areas[near])
        yield f"mean |E| around {middle}", ", ".join(f"{name} {each:.3f}" for name, each in means.items()), "V/m"
    for name, path in (("charm's tissues", HEADS / "ernie"), ("our tissues", made("ernie"))):
        head = neurosea.open_head(path, size="70x55")
        (row,) = neurosea.field(head, {"C3": 1, "AF4": -1}, progress=False).rows
        found = ", ".join(f"{row[f'grey_{level}_V_per_m']:.3f}" for level in ("p99_9", "p99", "p95"))
        yield f"C3-AF4 in Ernie, with {name}", found, "V/m: grey matter's 99.9th, 99th and 95th percentiles"


def _four_by_one(head: neurosea.Head, site: str, spread: float) -> list[neurosea.Current]:
    """Return 1 mA at a site, with returns about `spread` mm toward the vertex, away from it, and to either side."""
    middle = head.electrodes[site]
    outward = middle - head.from_mni(np.array([[0.0, -20, 0]]))[0]
    outward /= (radius := np.linalg.norm(outward))
    level = np.cross(outward, head.electrodes["Cz"] - middle)
    level /= np.linalg.norm(level)
    angle, currents = spread / radius, [neurosea.Current(site, 1)]
    scalp = KDTree(Anatomy.of(head).scalp_points)
    for k, way in enumerate([level, -level, np.cross(level, outward), np.cross(outward, level)]):
        position = middle + radius * ((np.cos(angle) - 1) * outward + np.sin(angle) * way)
        for _ in range(3):  # along the radius, which treats both sides alike, to the height of the nearest skin
            ray = position - middle + radius * outward
            position += ray * ((scalp.data[scalp.query(position)[1]] - position) @ ray) / (ray @ ray)
        currents.append(neurosea.Current(f"{site} return {k}", -0.25, position=position.tolist()))
    return currents


def mirrored() -> Iterator[Line]:
    """Grey matter's 99.9th percentile under a 4×1 at each pair of mirrored 10-20 sites, and the normal's share."""
    pairs = [("Fp1", "Fp2"), ("F7", "F8"), ("F3", "F4"), ("T7", "T8"), ("C3", "C4"), ("P7", "P8"), ("P3", "P4")]
    pairs.append(("O1", "O2"))
    heads = [("mni152", "mni152", 25), ("mni152", "mni152", 50)]
    heads += [("Ernie", str(made("ernie")), 50), ("S1", str(made("s1")), 50)]
    for name, folder, spread in heads:
        head = neurosea.open_head(folder, cap="10-20")
        target = neurosea.Target("left-DLPFC", direction="normal")
        rows: dict[str, Row] = {}
        for half in (pairs[:4], pairs[4:]):  # as `compare` takes at most 12
            montages = {site: _four_by_one(head, site, spread) for pair in half for site in pair}
            rows |= {row["montage"]: row for row in neurosea.compare(head, montages, target, progress=False).rows}
        for left, right in pairs:
            one, other = (rows[site]["grey_p99_9_V_per_m"] for site in (left, right))
            apart = f"{max(one, other) / min(one, other) - 1:.1%} apart"
            yield f"{name}, {spread} mm, {left} and {right}", f"{one:.3f} and {other:.3f} V/m", apart
        share = rows["F3"]["target_along_V_per_m"] / rows["F3"]["target_mean_V_per_m"]
        yield f"{name}, {spread} mm, F3", f"{share:.2f}", "left-DLPFC's mean normal field over its mean magnitude"
