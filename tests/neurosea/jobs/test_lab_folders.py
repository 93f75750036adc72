"""`head` on the folders that labs have. Coarse labels stand in for the scans, so that no network is needed."""

import json
import shutil

import nibabel
import numpy as np
import pytest
from every_job import Case, briefly, finish, inputs_in, judge
from local_dask import LocalDask
from made_up_heads import PATIENT, as_t1, pitched, write_bids, write_dicom, write_surfaces
from support import DATA, ROOT, refused, rows, run, said

import neurosea
from mrihead.io import labs
from mrihead.io.nifti import read_volume
from neurosea.heads.opening import as_group
from neurosea.person import steps
from neurosea.person.folder import own_positions
from neurosea.report.methods import methods_of
from neurosea.request import Request

TELLING = ("quillfeather", "zenobia", "x7719", "19610304", "1961-03", "2019-08", "2019.08", "20190817")
BRIEF_WORKER = f"""
import sys
sys.path[:0] = [{str(ROOT)!r}, {str(ROOT / "tests")!r}]
from every_job import briefly
from neurosea.figures import drawing
(held := briefly()).__enter__()
drawing.draw_all = lambda *_: []
"""


@pytest.fixture
def labels(shared):
    return inputs_in(shared) / "labels.nii.gz"


@pytest.fixture(autouse=True)
def brief():
    with briefly():
        yield


@pytest.mark.slow
def test_a_dicom_series_gives_the_head_of_its_nifti_and_no_name_or_date(labels, shared, tmp_path, capsys):
    of_nifti = finish(Case("head of a data set", ""), shared, capsys).folder / "sub-a"
    folder = write_dicom(tmp_path / "Quillfeather_20190817" / "mr", *read_volume(labels))
    printed = said(capsys, "head", folder, "--out", out := tmp_path / "head")
    for name in ("measures.csv", "sites.csv"):
        assert rows(out / name) == rows(of_nifti / name)
    assert "The head of DICOM series 5 is made" in printed and "recorded as DICOM_FOLDER" in printed
    assert "dcm2niix (Li et al. 2016)" in methods_of(neurosea.load_results(out)).paragraph
    texts = [file.read_text() for file in out.iterdir() if file.suffix in (".json", ".html")]
    texts += [printed, str(nibabel.load(out / "tissues.nii.gz").header)]
    for text in texts:
        assert not [word for word in TELLING if word in text.lower()]


def test_the_t1_is_chosen_among_a_sessions_series(template, tmp_path):
    values, affine = as_t1(template[0])[::2, ::2, ::2], pitched(12, [3, 4, 5]) @ template[1] @ np.diag([2, 2, 2, 1])
    write_dicom(tmp_path / "a", values[..., :3], affine, 1, "t1 localizer")
    write_dicom(tmp_path / "b", values + 1, affine, 2, "t2_space")
    write_dicom(tmp_path / "c", values + 2, affine, 3, "flair")
    with pytest.raises(neurosea.InputError, match="is named as a T1: 2 has 39 × 45 × 37 voxels; 3 has"):
        labs.read_dicom(tmp_path)
    write_dicom(tmp_path / "d", values + 3, affine, 4, "MPRAGE")
    write_dicom(tmp_path / "d", values, affine, 7, "MPRAGE again")
    with pytest.warns(UserWarning, match="Of 4 DICOM series, number 7 is used"):
        scan = labs.read_dicom(tmp_path)
    assert (
        (scan.values == values).all() and scan.affine == pytest.approx(affine, abs=1e-3) and not scan.has_telling_path
    )
    next((tmp_path / "d").glob("*.7.20.*")).unlink()
    with pytest.warns(UserWarning, match="series 7 is not used, as some of its slices are missing"):
        assert labs.read_dicom(tmp_path).name == "DICOM series 4"
    write_dicom(tmp_path / "e", values, affine, 9, PatientID=PATIENT["PatientID"] + "0")
    with pytest.raises(neurosea.InputError, match="of several people"):
        labs.read_dicom(tmp_path)


def test_a_folder_without_a_scan_is_refused(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/notes.txt").write_text("no scan")
    assert "holds no scan" in refused(capsys, "head", tmp_path / "in", "--out", tmp_path / "out")
    (tmp_path / "in/anna.nii").write_text("")
    assert "Give one of its files" in refused(capsys, "head", tmp_path / "in", "--out", tmp_path / "out")


def test_a_bids_subject_gives_its_first_t1(labels, tmp_path):
    for name in ("ses-2/anat/sub-x_ses-2", "ses-1/anat/sub-x_ses-1_run-2", "ses-1/anat/sub-x_ses-1_part-phase"):
        (file := tmp_path / "sub-x" / f"{name}_T1w.nii.gz").parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(labels, file)
    with pytest.warns(UserWarning, match="has 2 T1 scans, and the first is used"):
        assert steps.read_given(tmp_path / "sub-x", {}).name == "sub-x_ses-1_run-2_T1w.nii.gz"
    (tmp_path / "sub-x/ses-1/anat/sub-x_ses-1_run-1_T1w.nii.gz").symlink_to("annex/object")
    with pytest.raises(neurosea.InputError, match="datalad get"):
        steps.read_given(tmp_path / "sub-x", {})


def test_a_freesurfer_subject_brings_its_surfaces(labels, tmp_path):
    (tmp_path / "mri").mkdir()
    nibabel.MGHImage(*read_volume(labels)).to_filename(tmp_path / "mri/orig.mgz")
    with pytest.warns(UserWarning, match="lacks a pial or a white surface"):
        assert steps.read_given(tmp_path, {}).surfaces is None
    write_surfaces(tmp_path / "surf", c_ras=[1, 2, 3])
    given = steps.read_given(tmp_path, {})
    assert given.name == "orig.mgz" and given.surfaces == tmp_path


@pytest.mark.slow
def test_an_m2m_folders_own_sites_and_landmarks_are_kept_until_the_landmarks_move(labels, shared, tmp_path, capsys):
    ours = finish(Case("head", ""), shared, capsys).folder
    (m2m := tmp_path / "m2m_x").mkdir()
    shutil.copy(labels, m2m / "final_tissues.nii.gz")
    sites, turn = neurosea.read_cap(ours / "sites.csv"), pitched(3, [0, 0, 0])[:3, :3]
    theirs = {name: turn @ sites[name] for name in neurosea.open_head(cap="10-20").names}
    marks = dict(zip(("Nz", "Iz", "LPA", "RPA"), steps.read_landmarks(ours / "landmarks.csv").values(), strict=True))
    (m2m / "eeg_positions").mkdir()
    for file, kind, positions in (("EEG10-10_UI_Jurak_2007", "Electrode", theirs), ("Fiducials", "Fiducial", marks)):
        lines = [f"{kind},{x},{y},{z},{name}\n" for name, (x, y, z) in positions.items()]
        (m2m / f"eeg_positions/{file}.csv").write_text("".join(lines))
    for source in (m2m, out := tmp_path / "head"):
        assert "The 21 sites that came with it are kept" in said(capsys, "head", source, "--out", out, "--overwrite")
        kept = neurosea.read_cap(out / "sites.csv")
        assert kept["F3"] == pytest.approx(theirs["F3"], abs=0.01)
        assert kept["FC1"] == pytest.approx(turn @ sites["FC1"], abs=1.5)
    request = Request("head", landmarks=None)
    (out / "landmarks.csv").write_text("name,x_mm,y_mm,z_mm\nnasion,0,85,-20\n")
    with pytest.warns(UserWarning, match="are not used, since they were measured from other landmarks"):
        assert not own_positions(request, steps.read_given(out, {}), None).sites


@pytest.mark.slow
def test_a_data_set_with_a_bad_scan_goes_to_a_groups_report_also_if_it_is_interrupted(
    labels, tmp_path, capsys, monkeypatch
):
    image = nibabel.load(labels)
    nibabel.Nifti1Image(image.dataobj, pitched(0, [0, 1, 0]) @ image.affine).to_filename(tmp_path / "other.nii.gz")
    nibabel.Nifti1Image(as_t1(np.asarray(image.dataobj), (0, 100, 65, 0, 0, 0)), image.affine).to_filename(
        tmp_path / "bad.nii.gz"
    )
    scans = {"sub-1": labels, "sub-2": tmp_path / "bad.nii.gz", "sub-3": tmp_path / "other.nii.gz"}
    command = ["head", write_bids(tmp_path / "bids", scans), "--out", out := tmp_path / "heads"]
    begun, find_labels = [], steps.find_labels

    def stopping(given, *others):
        begun.append(given.name[:5])
        if len(begun) == 2:
            raise KeyboardInterrupt
        return find_labels(given, *others)

    monkeypatch.setattr(steps, "find_labels", stopping)
    monkeypatch.setattr(steps.multiaxial, "locate_weights", dict)
    with pytest.raises(SystemExit, match="130"):
        run(*command)
    assert '2 "check" and 1 "unfit"' in said(capsys, *command) and begun == ["sub-1", "sub-3", "sub-3"]
    people, page = rows(out / "heads.csv"), (out / "report.html").read_text()
    assert [(row["verdict"], row["made"]) for row in people] == [("check", "1"), ("unfit", "0"), ("check", "1")]
    assert (
        "skull-stripped" in people[1]["warnings"] and "skull-stripped" in page and 'href="./sub-3/report.html"' in page
    )

    field = ["field", "--head", out, "--currents", "C3=1,C4=-1", "--voxel", 9]
    assert "sub-2 is left out of the group, as unfit" in said(capsys, *field, "--out", tmp_path / "group")
    assert [row["head"] for row in rows(tmp_path / "group/heads.csv")] == ["sub-1", "sub-3"]
    assert "One person had been left out" in (tmp_path / "group/report.html").read_text()
    assert "holds the head that this run reads" in refused(capsys, *field, "--out", out, "--overwrite")

    # A person joins, and what was mended for another stays.
    (out / "sub-1/landmarks.csv").write_text(mended := (out / "sub-1/landmarks.csv").read_text() + "\n")
    (tmp_path / "bids/sub-4").mkdir()
    assert "stay as they are: sub-1 and sub-3" in said(capsys, *command, "--overwrite") and len(begun) == 3
    assert (
        "holds no scan" in rows(out / "heads.csv")[3]["warnings"]
        and (out / "sub-1/landmarks.csv").read_text() == mended
    )


@pytest.mark.slow
def test_a_data_set_runs_on_dask_workers(shared, tmp_path, capsys):
    here = finish(Case("head of a data set", ""), shared, capsys).folder
    (tmp_path / "brief.py").write_text(BRIEF_WORKER)
    with LocalDask(tmp_path) as dask:
        dask.start_worker(DASK_DISTRIBUTED__WORKER__PRELOAD=json.dumps([str(tmp_path / "brief.py")]))
        run("head", inputs_in(shared) / "bids", "--scheduler", dask.address, "--out", tmp_path / "heads")
    assert rows(tmp_path / "heads/heads.csv") == rows(here / "heads.csv")
    assert neurosea.open_head(tmp_path / "heads/sub-a").names and not (tmp_path / "heads/sub-a/report.html").exists()


@pytest.mark.slow
def test_a_folder_of_heads_goes_by_each_ones_own_verdict(tmp_path):
    judge(shutil.copytree(DATA / "head_folder_1", tmp_path / "a"), "good")
    judge(shutil.copytree(DATA / "head_folder_1", tmp_path / "b"), "unfit", "It has no nose.")
    results = neurosea.field(tmp_path, "C3=1,C4=-1")
    assert results.settings["head"].endswith("a")
    assert results.notes[0] == "b is left out of the group, as unfit. It has no nose."
    assert neurosea.open_head(tmp_path / "b").notes[0] == 'The head\'s verdict is "unfit". It has no nose.'
    with pytest.raises(neurosea.InputError, match="is a folder of heads, and one head is needed"):
        neurosea.open_head(tmp_path)
    for name in "cde":
        shutil.copytree(tmp_path / "a", tmp_path / name)
    (tmp_path / "heads.csv").write_text("head,warnings,made\na,,1\nb,,1\nc,Its new scan is torn.,0\nf,,1\n")
    notes = [each.partition(" is left out of the group, ")[::2] for each in as_group(tmp_path).notes[:5]]
    assert [(name, why[:16]) for name, why in notes] == [
        ("b", "as unfit. It has"),
        ("c", "as unfit. Its ne"),
        *((name, "as heads.csv doe") for name in "de"),
        ("f", "as their folder "),
    ]
    (tmp_path / "heads.csv").write_text("head;warnings;made\na;;1\n")
    with pytest.raises(neurosea.InputError, match="does not tell who is in the group"):
        as_group(tmp_path)
    (tmp_path / "heads.csv").write_text("head,warnings,made\na,,1\n")
    judge(tmp_path / "a", "unfit")
    with pytest.raises(neurosea.InputError, match="Every head in .* is unfit"):
        neurosea.field(tmp_path, "C3=1,C4=-1")
    judge(tmp_path / "a", "fine")
    with pytest.raises(neurosea.InputError, match="the verdict is 'fine'"):
        neurosea.open_head(tmp_path / "a")
