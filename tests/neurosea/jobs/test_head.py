"""`head`, on the built-in head as if it were a person's: tipped back, moved, and bent."""

import json
import shutil

import nibabel
import numpy as np
import pytest
from filelock import FileLock
from made_up_heads import as_t1, pitched
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from support import DATA, drawing_figures, refused, rows

import mrihead
import neurosea
from benchmarks.voxels import voxelised_sphere
from mrihead.io.nifti import Mask
from mrihead.mni152 import aal_mask
from mrihead.person import multiaxial
from mrihead.person.scan import Scan
from mrihead.person.sites import MNI_LANDMARKS
from mrihead.surfaces import mni152_surfaces
from mrihead.warps import read_warp, resampled, values_at, voxel_centres
from neurosea.person import steps
from neurosea.person.steps import chosen_landmarks, read_landmarks
from neurosea.regions import extent_of

pytestmark = pytest.mark.slow

MOVE = pitched(15, [4, 30, -12]) @ np.diag([0.94, 0.97, 0.92, 1])
BULGE = np.array([-40.0, -20, 50])  # MNI mm, around which the brain is pushed forward
STORED = DATA / "head_folder_1"


def to_mni(points):
    straight = apply_affine(np.linalg.inv(MOVE), points)
    return straight - np.exp(-np.sum((straight - BULGE) ** 2, axis=-1, keepdims=True) / 1250) * [0, 6, 0]


@pytest.fixture(scope="session")
def folder(shared):
    """Made from a T1 of 2 mm. The true labels stand in for the network's, with an island and a hole."""
    out = shared / "person"
    with FileLock(shared / "person.lock"):
        if not (out / "head.json").exists():
            template, affine = mrihead.mni152(), nibabel.affines.from_matvec(2.0 * np.eye(3), [-96, -104, -112])
            labels = values_at(to_mni(voxel_centres((101, 124, 105), affine)), template.labels, template.affine, 0)
            scan = nibabel.MGHImage(as_t1(labels), affine).as_reoriented([[0, -1], [2, 1], [1, -1]])
            scan.to_filename(shared / "<b>T1.mgz")
            labels[2, 30, 50], labels[50, 50, 80:][labels[50, 50, 80:] == 4] = 5, 5
            with pytest.MonkeyPatch.context() as patch, drawing_figures():
                patch.setattr(multiaxial, "locate_weights", dict)
                patch.setattr(steps, "segment", lambda scan, *_: resampled(labels, affine, scan.affine, (256,) * 3, 0))
                neurosea.head(shared / "<b>T1.mgz", out=out)
    return out


def test_the_folder_and_its_page_say_what_was_done(folder):
    assert "were edited after" not in " ".join(neurosea.open_head(folder).notes)
    results, page = neurosea.load_results(folder), (folder / "report.html").read_text()
    assert json.loads((folder / "head.json").read_text())["format_version"] == 1
    assert page.count("data:image/") == 5 and "<b>" not in page and "&lt;b&gt;T1.mgz" in page
    for words in ("show the person's face", "under CC BY-NC-SA 4.0", "in the air are removed", "errors, and closed: 1"):
        assert words in " ".join(results.notes)
    # An average cortex has fewer folds than any person's.
    assert "The area of the cortex is" in " ".join(results.notes) and "IMPLAUSIBLE" in page
    assert len(neurosea.read_cap(folder / "sites.csv")) == 335
    record = json.loads((folder / "head.json").read_text())
    assert record["verdict"] == results.findings["verdict"] == "check" and 'the verdict "check"' in str(results)
    assert [each.split()[1] for each in record["warnings"]] == ["area", "thickness", "voxels"]
    assert results.tables["measures"][-1]["value"] < 0.1  # percent of the rough brain


def test_mended_tissues_are_held_against_the_scan_again_and_an_edited_record_is_not_lost(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "head")
    image = nibabel.load(folder / "tissues.nii.gz")
    labels = np.asarray(image.dataobj).copy()
    labels[160:, :, :170][labels[160:, :, :170] == 2] = 4
    labels[0, 0, 0] = 5  # an island, which stays in the file
    nibabel.Nifti1Image(labels, image.affine).to_filename(folder / "tissues.nii.gz")
    assert "Its tissues were edited after they were judged" in neurosea.open_head(folder).notes[0]
    edited = (folder / "head.json").read_text().replace("0.465", "0.4").replace("{", '{"lab": "ours",', 1)
    (folder / "head.json").write_text(edited)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="with your edits in it"):
        patch.setattr(steps, "_registered", lambda brain: registration_of(folder) | {"linear": MOVE})
        neurosea.head(folder, out=folder, overwrite=True)
    record = json.loads((folder / "head.json").read_text())
    assert record["verdict"] == "unfit" and "of the brain that the scan shows is labelled" in record["warnings"][0]
    assert (
        record["lab"] == "ours" and record["tissues"][4]["conductivity_S_per_m"] == 0.4 and record["source"]["is_scan"]
    )
    assert (folder / "earlier_run/head.json").read_text() == edited
    assert record["source"]["is_mended"] and "were then edited" in (folder / "report.html").read_text()
    assert "were edited after" not in " ".join(neurosea.open_head(folder).notes)
    assert neurosea.open_head(folder).notes[0].startswith('The head\'s verdict is "unfit"')


def registration_of(folder):
    warps = {name: read_warp(folder / f"{name}.nii.gz") for name in ("from_mni", "to_mni")}
    return {name: warp.places for name, warp in warps.items()} | {f"{name}_grid": w.affine for name, w in warps.items()}


def test_a_refusal_after_the_network_leaves_its_picture(template, tmp_path, capsys, monkeypatch, drawn):
    def as_it_is(values, affine, _):
        return Scan(values / 100, affine, None, np.array([38, 50, 29]), Mask(template[0] == 1, affine), 1, 1)

    nibabel.Nifti1Image(as_t1(template[0]), template[1]).to_filename(tmp_path / "T1.nii")
    monkeypatch.setattr(multiaxial, "locate_weights", dict)
    monkeypatch.setattr(steps, "as_scan", as_it_is)
    monkeypatch.setattr(steps, "segment", lambda *_: np.where(template[0] > 0, np.uint8(5), np.uint8(0)))
    for _ in range(2):  # the same command may be given again
        message = refused(capsys, "head", tmp_path / "T1.nii", "--out", out := tmp_path / "out")
    assert "finds no head in T1.nii" in message and f"{out / 'report.html'} shows the tissues" in message
    assert (out / "tissues.png").exists() and "No head is made of T1.nii" in (out / "report.html").read_text()
    with pytest.raises(neurosea.InputError, match="no head.json"):
        neurosea.open_head(out)


def test_mni_space_is_reached_both_ways(folder):
    head, in_mni = neurosea.open_head(folder), mni152_surfaces().middle[::50]
    own = head.from_mni(in_mni)
    misses, near_bulge = to_mni(own) - in_mni, np.linalg.norm(in_mni - BULGE, axis=1) < 15
    assert np.median(np.linalg.norm(misses, axis=1)) < 2  # a voxel
    with_ones = np.c_[in_mni, np.ones(len(in_mni))]
    unbent_misses = to_mni(with_ones @ np.linalg.lstsq(with_ones, own)[0]) - in_mni
    assert abs(misses[near_bulge, 1].mean()) < abs(unbent_misses[near_bulge, 1].mean()) - 1  # it follows the bulge
    assert np.linalg.norm(head.to_mni(own) - in_mni, axis=1).max() < 1
    hippocampus = extent_of(head, neurosea.Target("left-hippocampus")).centre
    assert np.linalg.norm(to_mni(hippocampus) - aal_mask("Hippocampus_L").points.mean(axis=0)) < 2


def test_the_cortex_has_both_hemispheres_and_no_cerebellum_or_medial_wall(folder):
    cortex, template = neurosea.open_head(folder).cortex, mni152_surfaces()
    in_mni, true = to_mni(cortex.points), template.middle[template.has_grey]
    assert np.percentile(KDTree(true).query(in_mni)[0], 95) < 3 and np.percentile(KDTree(in_mni).query(true)[0], 90) < 3
    for name in ("Cerebellum_(Crus2|8)_.", "Thal_(MD|VL).*"):
        assert not aal_mask(name).contains(in_mni).any()
    on_top = cortex.points[:, 2] > cortex.points[:, 2].max() - 3
    assert cortex.is_measured and cortex.normals[on_top, 2].mean() > 0.6 and {"L_4", "R_4"} <= set(cortex.regions)


def test_the_sites_follow_the_head(folder):
    sites = neurosea.open_head(folder).electrodes
    for name, at in read_landmarks(folder / "landmarks.csv").items():
        assert np.linalg.norm(to_mni(at) - MNI_LANDMARKS[name]) < 9, name
    assert len(sites) == 74 and to_mni(sites["C3"]) == pytest.approx(to_mni(sites["C4"]) * [-1, 1, 1], abs=5)


def test_a_users_landmarks_win_unless_they_are_in_another_frame(tmp_path):
    found = {name: np.array(at) for name, at in MNI_LANDMARKS.items()}
    scalp = KDTree([[0, 83, -38], [0, -117, -21], *found.values()])
    (tmp_path / "marks.csv").write_text("name,x_mm,y_mm,z_mm\nNz,0,84,-38\nIz,0,-117,-21\n")
    with pytest.warns(UserWarning, match="lacks lpa, rpa, for which the registration's are taken"):
        chosen = chosen_landmarks(read_landmarks(tmp_path / "marks.csv"), found, scalp)
    assert [chosen[name][2] for name in found] == [-38, -21, -48.6, -48.1]
    with pytest.raises(neurosea.InputError, match="the lpa, at .* mm from where the brain puts it"):
        chosen_landmarks({"lpa": found["rpa"]}, found, scalp)


def test_a_stored_folder_is_a_head_whose_results_are_also_in_mni_space():
    """It is the sphere, at 4 mm, whose positions are those of MNI space plus (0, 20, 0)."""
    head = neurosea.open_head(STORED, voxel=8)
    assert len(head.names) == 74 and head.electrodes["Cz"] == pytest.approx([0, 0, 92], abs=1.5)
    assert head.to_mni([[1, 2, 3]]) == pytest.approx(np.array([[1, -18, 3]])) and head.cortex.is_measured
    results = neurosea.field(
        head, {"C3": 1, "Fp2": -1}, [-30, 10, 50], neurosea.Target((-30, -10, 50), radius=9, space="mni")
    )
    assert results.findings["target_mm"] == [[-30, 10, 50]]
    image = results.images["field_magnitude_mni.nii.gz"]
    in_mni = values_at(np.array([[-30.0, -10, 50]]), image.get_fdata(), image.affine)
    assert in_mni == pytest.approx(results.rows[0]["amplitude_V_per_m"], rel=0.03) and image.header["sform_code"] == 4


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("head.json", '{"format_version": 2}', "has the format version 2"),
        ("head.json", '{"format_version": 1, "frame": ""}', "is damaged or not ours"),
        ("head.json", None, "that `neurosea head` has finished"),
        ("to_mni.nii.gz", None, "has lost its to_mni.nii.gz"),
        ("sites.csv", "name,x_mm,y_mm,z_mm\nCz,0,0,92\nFz,0,54,74\n", "has lost the position of"),
    ],
)
def test_a_damaged_folder_is_refused(name, text, words, tmp_path):
    path = shutil.copytree(STORED, tmp_path / "head") / name
    path.write_text(text) if text else path.unlink()
    with pytest.raises(neurosea.InputError, match=words):
        neurosea.open_head(path.parent)


def test_what_cannot_be_a_head_is_refused_before_the_slow_steps(template, tmp_path, capsys):
    ball, out = voxelised_sphere(4), ["--out", tmp_path / "out"]
    nibabel.Nifti1Image(ball.labels, ball.affine).to_filename(tmp_path / "ball.nii")
    nibabel.Nifti1Image(*template).to_filename(labels := tmp_path / "labels.nii")
    (tmp_path / "scan.dcm").write_text("")
    assert "does not tell white matter from grey" in refused(capsys, "head", tmp_path / "ball.nii", *out)
    assert "If it is a DICOM file, give its folder" in refused(capsys, "head", tmp_path / "scan.dcm", *out)
    assert "lacks the left pial" in refused(capsys, "head", labels, "--surfaces", tmp_path, *out)
    assert "exists and is not from a run" in refused(capsys, "head", labels, "--out", shutil.copytree(STORED, out[1]))
    assert rows(out[1] / "sites.csv") == rows(STORED / "sites.csv")
    with pytest.raises(neurosea.InputError, match="nothing of the scan leaves it"):
        neurosea.head(labels, scheduler="tcp://127.0.0.1:1")
