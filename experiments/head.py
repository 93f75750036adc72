"""Make a head for --head from a person's T1 scan or segmentation, or those of a data set. Positions are in mm."""

import argparse

import neurosea
from experiments.cli import run_as, settings

EXAMPLES = {
    "from a T1 scan": "T1.nii.gz --out heads/s01",
    "from a DICOM folder, or a FreeSurfer or BIDS subject": "subjects/s03 --out heads/s03",
    "for everyone in a BIDS data set; that folder is then a group": "ds000113 --out heads",
    "from SimNIBS's folder, which has the tissues already": "m2m_s02 --out heads/s02",
    "again, after you have mended its tissues or landmarks": "heads/s01 --out heads/s01 --overwrite",
}
FLAGS = {"": "scan --landmarks --surfaces:head --tissues", "running": "--out --overwrite --jobs --scheduler --quiet"}


def run(given: argparse.Namespace) -> None:
    files = {"landmarks": given.landmarks, "surfaces": given.surfaces, "tissues": given.tissues}
    settings.show(neurosea.head(given.scan, **files, **settings.run_options(given, "head")))


if __name__ == "__main__":
    run_as("head")
