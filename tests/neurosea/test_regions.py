"""Targets, regions to avoid and summaries all use one kind of region."""

import nibabel
import numpy as np
import pytest
from made_up_heads import write_subject
from support import ROOT, columns

import neurosea
from neurosea import Avoid, Limits, Target


@pytest.fixture
def points(tmp_path):
    """Those of the mask both.nii, which has a part in each hemisphere."""
    affine, mask = nibabel.affines.from_matvec(np.eye(3) * 10, [-40, -10, 40]), np.zeros((9, 3, 3), np.uint8)
    mask[[0, 8]] = 1
    nibabel.Nifti1Image(mask, affine).to_filename(tmp_path / "both.nii")
    return nibabel.affines.apply_affine(affine, np.argwhere(mask))


def test_a_statistic_is_taken_over_the_points_and_not_of_their_mean_vector(points, tmp_path):
    found = neurosea.field(
        "sphere", ROOT / "examples/interference.csv", points, Target(tmp_path / "both.nii", "normal")
    )
    means = columns(found.rows, "envelope_V_per_m", "envelope_normal_V_per_m").mean(axis=0)
    reported = columns(found.tables["summary"], "target_envelope_V_per_m", "target_envelope_along_V_per_m")
    np.testing.assert_allclose(reported[0], means, rtol=1e-6)
    mean_fields = (
        columns(found.rows, *(f"E{axis}_{hz}Hz_V_per_m" for axis in "xyz")).mean(axis=0) for hz in (2000, 2020)
    )
    assert 2 * min(map(np.linalg.norm, mean_fields)) > 1.3 * means[0]


def test_a_region_to_avoid_is_in_the_targets_space(tmp_path):
    from_mni, spared = np.array([0, 25.0, 0]), np.array([-25.0, 5, 66])
    head = neurosea.open_head(write_subject(tmp_path / "m2m_ball", 3, from_mni), voxel=6)
    target = Target(tuple([0, 0, 72] - from_mni), field=0.1, radius=7, space="mni")
    within = np.linalg.norm(head.brain.points - spared, axis=1) <= 8

    def field_there(*avoid):
        found = neurosea.design(head, target, Limits(4, 12, avoid=avoid), "lcmv-e")
        fields = head.brain_field(np.array(list(found.currents.values())))[within]
        return np.sqrt(np.average(np.sum(fields**2, axis=1), weights=head.brain.weights[within]))

    most = field_there() / 2
    assert field_there(Avoid(tuple(spared - from_mni), 8, most)) == pytest.approx(most, rel=1e-3)


def test_a_design_reports_the_envelope_that_a_wide_targets_points_get(points, tmp_path):
    head = neurosea.open_head(cap="10-20").using(["F3", "F4", "P3", "P4"])
    found = neurosea.design(head, Target(tmp_path / "both.nii", field=0.1), Limits(2, 4), "ti")
    reported = found.tables["summary"][0]["target_envelope_V_per_m"]
    assert found.findings["target_envelopes_V_per_m"] == [reported] and reported != pytest.approx(0.1, rel=0.02)
    assert any(f"the mean envelope of its points is {reported:.3g} V/m" in note for note in found.notes)
