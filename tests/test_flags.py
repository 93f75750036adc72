"""Every flag of every command changes the result, or a note says that it does not."""

import itertools

import nibabel
import pytest
import surface
from made_up_heads import write_simnibs, write_surfaces
from support import FAULTS, ROOT, said

from benchmarks.voxels import voxelised_sphere
from experiments.cli.entry import COMMANDS, STUDIES
from montage import population
from neurosea.cells import table_audit
from neurosea.figures import drawing

# These choose how the same answer is found or shown, or are the subject of the command.
ASIDE = {"--out", "--overwrite", "--jobs", "--scheduler", "--quiet", "--print-toml"}
SAME_ANSWER = {"--engine", "--no-shortcuts", "--solver"}
THIN = FAULTS / "cells/thin_initial_segment.swc"  # so that --spike matters
SWEEP = f"""
exponents = []
cell_aware = false
curve = []
neuron_trials = 0
spacing = 8
sea_size = 101
cap_density = 0.02
setup = {{ cells = ["{THIN}"] }}
cases = [{{ aim = "c3c4", i_safe = [400], multipliers = [4] }}]
"""


@pytest.fixture(scope="module")
def values(tmp_path_factory, small):
    """For each flag, a value other than that of the plain commands below."""
    folder = tmp_path_factory.mktemp("flags")
    labels = voxelised_sphere(3)
    nibabel.Nifti1Image(labels.labels, labels.affine).to_filename(folder / "head.nii")
    files = {
        "pair.csv": "electrode,current_mA\nE9,400\nE13,-400",
        "other.csv": "electrode,current_mA\nE10,400\nE12,-400",
        "tissues.csv": "label,conductivity_S_per_m\n4,0.02",
        "sweep.toml": SWEEP,
        "volume.toml": "kind = 'volume'",
        "equivalence.toml": "kind = 'equivalence'",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    plain = """--preset published --disc-radius 4 --radii 79.5,81,86,92 --conductivities 0.3,1.79,0.01,0.33 --cap ring36
        --voxel 12 --reach 90 --target E5 --direction 1,0,-1 --field 25 --radius 9 --target-radius 9 --seed 3
        --sea-size 90 --species rat --biophysics L23 --pia-axis -y --spike soma
        --spin random --soma-radius 78 --pulse biphasic
        --pulse-width 0.3 --dt 0.02 --engine neuron --i-safe 60 --i-total 70 --l2 70 --max-active 3 --max-solves 1
        --time-limit 0 --max-angle 1 --avoid 0,20,74,5,3 --round 1 --method wls --p 3 --tolerance 2 --alpha 0.1
        --negative-tolerance 2 --epsilon 0.2 --weight 5 --drive 1.1 --components radial --off-target brain
        --population L4 --main-axon silenced --recruit 0.3 --target-space mni --scalp-peak 900
        --place 3 --min-gap 9 --bar E10,9 --snap 10-05 --size 9x9 --frequency 3000 --duration 3 --train 2 --rate 900
        --channels arrays --frequencies 1000,1010"""
    return dict(zip(plain.split()[::2], plain.split()[1::2], strict=True)) | {
        "folder": folder,
        "--head": write_simnibs(folder / "lead.hdf5"),
        "--surfaces": write_surfaces(folder / "surfaces"),
        "--tissues": folder / "tissues.csv",
        "--currents": folder / "other.csv",
        "--points": ROOT / "examples/points.csv",
        "--directions": FAULTS / "cells/dirs.csv",
        "--cell": small,
    }


def plain_commands(folder):
    pair, design = (
        ["--currents", folder / "pair.csv"],
        ["design", "--target", "E10", "--i-safe", 400, "--i-total", 1200],
    )
    voxels = ["--head", folder / "head.nii", "--cap", "grid21", "--voxel", 9]
    return {
        "field": ["field", *pair],
        "field in voxels": ["field", *pair, *voxels],
        "direction": ["direction", "--cell", THIN],
        "activate": ["activate", *pair, "--cell", THIN, "--sea-size", 60, "--thresholds"],
        "compare": ["compare", folder / "pair.csv", folder / "other.csv"],
        "design": [*design, "--field", 20],
        "design placed": [*design, "--field", 20, "--method", "lcmv-e", "--place", 4],
        "design ti": [*design, "--field", 20, "--method", "ti"],
        "design polarisation": [*design, "--polarisation", 2, "--cell", THIN],
        "direction polarisation": ["direction", "--cell", THIN, "--polarisation"],
        "activate polarisation": ["activate", *pair, "--population", "cells", "--cell", THIN, "--polarisation"],
        "design max-intensity": [*design, "--method", "max-intensity"],
        "design cell-aware": [*design, "--method", "cell-aware", "--cell", THIN, "--drive", 0.5],
        "design population": [*design, "--method", "population", "--drive", 0.6, "--cell", THIN],
        "activate population": ["activate", *pair, "--population", "cells", "--cell", THIN],
        "study": ["study", folder / "sweep.toml"],
        # A study is what its description says, so for the rest the description stands for the result.
        **{name: [name, "--print-toml"] for name in STUDIES},
        **{f"study {kind}": ["study", folder / f"{kind}.toml", "--print-toml"] for kind in ("volume", "equivalence")},
    }


def test_every_command_is_tried():
    """`all` passes its flags to each study, and `redraw` has none."""
    assert {words[0] for words in plain_commands(ROOT).values()} == {*COMMANDS, *STUDIES} - {"all", "redraw"}


@pytest.mark.parametrize("name", plain_commands(ROOT))
def test_each_flag_changes_the_result_or_is_named(name, values, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(drawing, "draw_all", lambda *_: [])
    monkeypatch.setattr(population, "_STAGES", ((0.06, 2, 1),))
    monkeypatch.setattr(table_audit, "_affordable", lambda *_: 4)
    plain, folders = plain_commands(values["folder"])[name], (tmp_path / str(k) for k in itertools.count())

    def outcome(*arguments):
        out = next(folders)
        try:
            words = said(capsys, *arguments, "--jobs", 1, "--out", out)
        except SystemExit as refusal:
            assert refusal.code == 2
            return "refused", capsys.readouterr().err
        return [path.read_bytes() for path in sorted(out.glob("*.csv"))] or words.split("note:")[0], words

    expected = outcome(*plain)[0]
    assert expected != "refused"
    values = values | ({"--polarisation": 1} if plain[0] == "design" else {})
    values |= {"--off-target": "ring"} if "--place" in plain else {}  # there the default is the brain
    for flag in surface.flags(plain[0]).keys() - ASIDE - SAME_ANSWER:
        given = [flag, values[flag]] if flag in values else [flag]
        at = plain.index(flag) if flag in plain else len(plain)
        rest = plain[:at] + plain[at + len(given) :]
        result, words = outcome(*rest, *given) if flag in values or flag not in plain else outcome(*rest)
        assert result != expected or f"{flag.replace('target-radius', 'radius')} has no effect" in words, flag
