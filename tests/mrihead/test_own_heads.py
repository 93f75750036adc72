"""Segmentations as other programs write them, and caps on those."""

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_heads import pitched
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree
from support import FAULTS, outside, refused, said

import mrihead
import neurosea
from benchmarks.voxels import voxelised_sphere
from mrihead import Segmentation, Tissue, read_segmentation, solve_head
from neurosea.jobs.arguments import use_head
from neurosea.request import Request
from spherehead import Head, Layers

PAIR = {"C3": 1, "C4": -1}


def saved(path, labels, affine, change=None):
    image = nibabel.Nifti1Image(labels, affine)
    if change:
        change(image)
        image = nibabel.Nifti1Image(labels, None, image.header)
    image.to_filename(path)
    return path


def notes(path, **settings):
    return " ".join(neurosea.open_head(path, **{"cap": "10-20", "voxel": 6} | settings).notes)


def test_a_named_cap_is_kept_whole_and_what_reach_drops_is_said():
    assert len(neurosea.open_head("mni152", cap="10-10").names) == 74
    for settings in ({}, {"cap": "10-10", "reach": 80}):
        head = neurosea.open_head("mni152", **settings)
        with pytest.warns(UserWarning, match="within 80 mm of Cz are kept"):
            use_head(Request("design", head.settings), head, uses_whole_cap=True)
        with pytest.raises(ValueError, match="--reach left it out"):
            head.index("Fp2")
        assert (head.position_of("Fp2") == neurosea.open_head("mni152", cap="10-10").electrodes["Fp2"]).all()


@pytest.mark.slow
def test_standard_sites_follow_the_shift_and_the_tilt_of_a_head(template, tmp_path):
    labels, affine = template
    plain = neurosea.open_head(saved(tmp_path / "plain.nii", labels, affine), cap="10-10", voxel=6)
    assert "MNI" not in " ".join(plain.notes)
    sites = []
    for move in (from_matvec(np.eye(3), [0, 18, 0]), pitched(15, [0, 0, 0])):
        head = neurosea.open_head(saved(tmp_path / "moved.nii", labels, move @ affine), cap="10-10", voxel=6)
        assert "not in MNI space" in " ".join(head.notes)
        sites.append(apply_affine(np.linalg.inv(move), head.electrodes.positions))
    assert np.linalg.norm(sites[0] - sites[1], axis=1).max() < 2.5
    # The built-in sites are fsaverage's, which lie about 1 cm from those of SimNIBS's landmarks.
    assert np.median(np.linalg.norm(sites[0] - plain.electrodes.positions, axis=1)) < 12
    assert "move to the scalp by a median of" in head.electrodes.basis


def test_the_mri_study_warns_of_its_targets_and_keeps_a_named_cap(template, tmp_path, capsys):
    head = saved(tmp_path / "shifted.nii", template[0], template[1] + np.outer([0, 18, 0, 0], [0, 0, 0, 1]))
    words = said(capsys, "mri", "--quick", "--head", head, "--cap", "10-20", "--voxel", 9, "--out", tmp_path / "out")
    assert "are MNI coordinates, and mean other places" in words and "21 electrodes" in words


def test_a_cap_in_another_frame_is_fitted_to_the_head():
    standard = neurosea.open_head("mni152", cap="10-20").electrodes
    turned = {name: np.array([y + 29, -x, z + 41]) for name, (x, y, z) in standard.items()}  # CTF's, between the ears
    head = neurosea.open_head("mni152", cap=turned)
    np.testing.assert_allclose(head.electrodes.positions, standard.positions, atol=0.1)
    assert "not in this head's frame" in " ".join(head.notes)
    assert not neurosea.open_head("mni152", cap=dict(standard)).notes


def test_a_stated_unit_stands_on_a_small_head(tmp_path):
    head = voxelised_sphere(3)
    path = saved(tmp_path / "small.nii", head.labels, np.diag([0.25, 0.25, 0.25, 1]) @ head.affine)
    sites = neurosea.read_cap(FAULTS / "caps/ras.csv")
    for unit, words in (("mm", ""), ("m", "absurd")):
        rows = "".join(f"{name},{x / 4},{y / 4},{z / 4}\n" for name, (x, y, z) in sites.items())
        (tmp_path / "cap.csv").write_text(f"name,x_{unit},y_{unit},z_{unit}\n{rows}")
        opened = neurosea.open_head(path, cap=tmp_path / "cap.csv", voxel=1.5, disc_radius=1)
        assert opened.electrodes["Cz"][2] == pytest.approx(22.5, abs=0.6)
        assert [words in note for note in opened.notes] == [True] * bool(words)


def no_codes(image):
    image.header["sform_code"] = image.header["qform_code"] = 0


def mirrored_qform(image):
    image.header.set_qform(np.diag([-1, 1, 1, 1]) @ image.affine, 1)


@pytest.mark.parametrize("change", [no_codes, mirrored_qform])
def test_unknown_left_and_right_are_refused(change, template, tmp_path):
    with pytest.raises(ValueError, match="left and right are unknown. Copy the header"):
        read_segmentation(saved(tmp_path / "head.nii", *template, change))


VARIANTS = {
    "unknown time unit": lambda image: image.header.__setitem__("xyzt_units", 130) or image,
    "floats": lambda image: nibabel.Nifti1Image(image.get_fdata(), image.affine),
    "one volume of four axes": lambda image: nibabel.Nifti1Image(np.int16(image.dataobj)[..., None], image.affine),
    "other axes": lambda image: image.as_reoriented([[2, -1], [0, 1], [1, -1]]),
    "NIfTI-2": lambda image: nibabel.Nifti2Image(image.dataobj, image.affine),
    "big-endian": lambda image: nibabel.Nifti1Image(image.dataobj, image.affine, image.header.as_byteswapped(">")),
    "qform alone": lambda image: image.set_qform(image.affine, 1) or image.set_sform(None, 0) or image,
    "metres": lambda image: (
        (
            new := nibabel.Nifti1Image(image.dataobj, np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.affine)
        ).header.set_xyzt_units("meter")
        or new
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["head.nii", "Müller's HEAD.nii.gz"])
def test_nifti_variants_give_the_same_head(variant, name, template, tmp_path):
    VARIANTS[variant](nibabel.Nifti1Image(*template)).to_filename(tmp_path / name)
    head = read_segmentation(tmp_path / name)
    assert (head.labels == template[0]).all()
    np.testing.assert_allclose(head.affine, template[1], atol=1e-3)


@given(at=st.integers(0, 351), junk=st.binary(min_size=1, max_size=4), cut=st.sampled_from([None, None, 200, 9000]))
def test_a_damaged_nifti_is_read_or_refused_by_name(tmp_path, at, junk, cut):
    head = voxelised_sphere(6)
    data = nibabel.Nifti1Image(head.labels, head.affine).to_bytes()
    (tmp_path / "head.nii").write_bytes((data[:at] + junk + data[at + len(junk) :])[:cut])
    try:
        read_segmentation(tmp_path / "head.nii")
    except ValueError as error:
        assert "head.nii" in str(error)


def test_slight_shear_and_the_grid_used_are_said(template, tmp_path):
    sheared = template[1] + np.outer([0, 0.06, 0, 0], [0, 0, 1, 0])
    assert "sheared by 2.0%" in notes(saved(tmp_path / "sheared.nii", template[0], sheared))
    plain = saved(tmp_path / "plain.nii", *template)
    assert "no finer than the grid" in notes(plain, voxel=3)
    results = neurosea.field(neurosea.open_head(plain, cap="10-20", voxel=8), PAIR)
    assert results.settings["voxel"] == 9 and "grid is 9 mm and not 8 mm" in " ".join(results.notes)


@pytest.mark.slow
def test_simnibs_labels_match_the_closed_form_of_their_layers():
    """Brain, CSF, compact, spongy and compact bone, muscle and scalp, as spheres."""
    radii, labels = (76, 78, 80, 84, 86, 89, 92), np.array([2, 3, 7, 8, 7, 10, 5, 0], np.uint8)
    axis = np.arange(-94, 94) + 0.3
    volume = labels[np.searchsorted(radii, np.sqrt(axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2))]
    affine = np.c_[np.eye(4, 3), [axis[0], axis[0], axis[0], 1]]
    tissues = mrihead.segmentation.SIMNIBS_TISSUES
    exact = Head(Layers(radii, [tissues[label].conductivity for label in labels[:-1]]))
    sites = {name: 92 * exact.cap.axes[exact.cap.index(name)] for name in ("E9", "E13")}
    lead = solve_head(Segmentation(volume, affine, tissues=tissues), sites, 2, 5, progress=False)
    inner = np.flatnonzero(np.linalg.norm(lead.points, axis=1) < 75)[::20]
    expected = exact.lead_field(lead.points[inner]) @ exact.cap.currents({"E9": 1, "E13": -1})
    assert np.linalg.norm(lead.fields[inner] @ [1, -1] - expected) < 0.05 * np.linalg.norm(expected)


def test_simnibs_eyes_never_become_air(template, tmp_path):
    labels = np.array([0, 1, 2, 3, 7, 5], np.uint16)[template[0]]
    labels[:, 72:][labels[:, 72:] == 5] = 6
    with pytest.warns(UserWarning, match="SimNIBS's labels.*6 eyes"):
        head = read_segmentation(saved(tmp_path / "labels.nii", labels[..., None], template[1]))
    assert (labels == 6).any() and (head.kinds == template[0]).all() and head.tissues[6].conductivity == 0.5


@pytest.mark.slow
def test_a_lesion_draws_current_as_a_conducting_ball_does(tmp_path, capsys):
    """Along the field, two radii from the middle of a ball that conducts s times as well: 1 + (s - 1) / (s + 2) / 4."""
    head = voxelised_sphere(2)
    labels = head.labels.astype(np.int16)
    labels[np.linalg.norm(head.world(np.indices(labels.shape).transpose(1, 2, 3, 0)), axis=-1) < 15] = 300
    path = saved(tmp_path / "lesion.nii", labels, head.affine)
    assert "--tissues" in refused(capsys, "field", "--head", path, "--currents", FAULTS / "currents/c3c4.csv")
    along = []
    for conductivity in (0.276, 1.65):
        (tmp_path / "tissues.csv").write_text(f"label,conductivity_S_per_m\n300,{conductivity}\n")
        opened = neurosea.open_head(path, cap=FAULTS / "caps/ras.csv", voxel=4, tissues=tmp_path / "tissues.csv")
        along.append(neurosea.field(opened, {"T7": 1, "T8": -1}, [30, 0, 0]).rows[0]["Ex_V_per_m"])
    assert along[1] / along[0] - 1 == pytest.approx((1.65 - 0.276) / (1.65 + 0.552) / 4, rel=0.25)
    assert "label 300 is taken as inside the skull" in " ".join(opened.notes)
    assert read_segmentation(path, {300: Tissue("tumour", "grey", 0.5)}).kinds[labels == 300].max() == 2


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("final_tissues", "SimNIBS's labels"),
        ("nyhead_masks_MNI", "sheared"),
        ("units_130", "ROAST's labels"),
        ("subject_shift18", "not in MNI space"),
    ],
)
def test_the_new_york_head_as_others_store_it(name, words):
    assert words in notes(outside(f"faults/heads/{name}.nii.gz"), voxel=4)


def test_what_is_no_segmentation_is_called_by_its_name(template, tmp_path, capsys):
    labels, affine = template
    scan = (labels * np.random.default_rng(0).uniform(20, 40, labels.shape)).astype(np.uint8)
    nibabel.MGHImage(scan, affine).to_filename(tmp_path / "T1.mgz")
    (tmp_path / "ernie.msh").write_text("$MeshFormat")
    atlas = (labels > 0) * (1 + np.arange(labels.shape[2], dtype=np.uint8))
    cases = {
        tmp_path / "T1.mgz": "This is a scan, such as a T1",
        saved(tmp_path / "T1.nii", scan / 7.0, affine): "neurosea head SCAN",
        tmp_path / "ernie.msh": "is a Gmsh mesh",
        saved(tmp_path / "aseg.nii", atlas, affine): "as an atlas or FreeSurfer's aseg does",
        saved(tmp_path / "inward.nii", (6 - labels) * (labels > 0), affine): "numbered from the skin inward",
    }
    for path, words in cases.items():
        assert words in refused(capsys, "field", "--head", path, "--cap", "10-20", "--currents", "C3=1,C4=-1")
    nibabel.MGHImage(labels.astype(np.int32), affine).to_filename(tmp_path / "labels.mgz")
    np.testing.assert_array_equal(read_segmentation(tmp_path / "labels.mgz").labels, labels)


def test_islands_and_cavities_are_no_scalp():
    whole = voxelised_sphere(2)
    labels = np.pad(whole.labels, ((0, 0), (0, 0), (0, 30)))
    middle = len(labels) // 2
    labels[middle : middle + 3, middle : middle + 3, -4:-1] = 5
    top = np.flatnonzero(whole.labels[middle, middle])[-1]
    labels[middle, middle, top - 1] = 0
    np.testing.assert_array_equal(Segmentation(labels, whole.affine).scalp(), whole.scalp())


def test_the_built_in_head_is_even_and_its_scalp_is_thick():
    head, sites = mrihead.mni152(), mrihead.standard_electrodes("10-20", None)
    outer = np.where(head.labels > 3, head.labels, 0)
    assert (outer == outer[::-1]).all() and head.world(np.array([len(outer) // 2, 0, 0]))[0] == 0
    assert sites["P3"] * [-1, 1, 1] == pytest.approx(sites["P4"]) and sites["P3"][0] < -40
    scalp = head.scalp()[::50]
    assert KDTree(head.world(np.argwhere(head.labels == 4))).query(scalp[scalp[:, 2] > -30])[0].min() > 6


@pytest.mark.slow
def test_a_ring_on_its_left_gives_the_field_of_one_on_its_right():
    rings = {
        site: [neurosea.Current(site, 1, size="25"), neurosea.Current(site, -1, size="100", inner=78)]
        for site in ("CP5", "CP6")
    }
    target = neurosea.Target("left-M1", direction="normal")
    results = neurosea.compare(neurosea.open_head("mni152", cap="10-20", voxel=3), rings, target, progress=False)
    left, right = (row["grey_p99_9_V_per_m"] for row in results.rows)
    assert left == pytest.approx(right, rel=0.08) and "about twice a person's" in " ".join(results.notes)
