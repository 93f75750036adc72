"""Made-up heads, most of them the closed-form one, written in other programs' layouts."""

import shutil

import h5py
import nibabel
import numpy as np
import pydicom
from nibabel import freesurfer, gifti
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

from benchmarks.voxels import voxelised_sphere
from spherehead import Head, spiral

SURFACE = spiral(1500, 78)
TRIANGLES = ConvexHull(SURFACE).simplices
NODES = np.concatenate([spiral(900, 78), spiral(500, 60), spiral(60, 25), spiral(2500, 89.5)])
TETRAHEDRA = Delaunay(NODES).simplices
IN_BRAIN = (TETRAHEDRA < 1460).all(axis=1)


def write_simnibs(path, version=4, volume=False):
    head, order = Head(), np.random.default_rng(0).permutation(21)
    if volume:
        nodes, elements, tags = NODES, TETRAHEDRA, np.where(IN_BRAIN, 2, 5)
        points = nodes[elements].mean(axis=1)
    else:  # with a triangle of an eye
        points = nodes = np.r_[SURFACE, [[0, 85, 0], [3, 85, 0], [0, 85, 3]]]
        elements, tags = np.r_[TRIANGLES, [[1500, 1501, 1502]]], np.r_[1 + (SURFACE[TRIANGLES[:, 0], 0] > 0), 1006]
    lead, names = 1000 * head.lead_field(points).transpose(2, 0, 1)[order], [head.cap.names[k] for k in order]
    with h5py.File(path, "w") as file:
        mesh = file.create_group("mesh_leadfield")
        mesh["nodes/node_coord"], mesh["elm/tag1"] = nodes, tags.astype(float)
        mesh["elm/node_number_list"] = elements + 1 if volume else np.c_[elements + 1, np.full(len(elements), -1)]
        mesh["elm/elm_type"] = np.full(len(elements), 4 if volume else 2)
        data = mesh.create_dataset("leadfields/tdcs_leadfield", data=lead[1:] - lead[0])
        data.attrs["electrode_names"] = names if version == 4 else np.array(names, "S")
        data.attrs.update(field="E", current="1A", d_type="element_data" if volume else "node_data")
        if version == 4:
            data.attrs["electrode_pos"] = 92 * head.cap.axes[order]
    return path


def hemispheres(count=6000):
    """For each side: unit vectors, and triangles that face outward."""
    points = spiral(count, 1)
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    for side, own in (("lh", points[triangles, 0].mean(axis=1) < 0), ("rh", points[triangles, 0].mean(axis=1) >= 0)):
        used, renumbered = np.unique(triangles[own], return_inverse=True)
        yield side, points[used], renumbered.reshape(-1, 3).astype(np.int32)


def write_surfaces(folder, sheets=("pial", "white"), c_ras=None):
    """A cortex of 2.5 mm under the sphere's pia, in GIFTI. With `c_ras` it is FreeSurfer's, and has an atlas."""
    folder.mkdir(parents=True)
    for side, points, triangles in hemispheres():
        for sheet in sheets:
            vertices = (points * {"pial": 80, "central": 78.75, "white": 77.5}[sheet]).astype(np.float32)
            if c_ras is None:
                arrays = [gifti.GiftiDataArray(vertices, "pointset"), gifti.GiftiDataArray(triangles, "triangle")]
                gifti.GiftiImage(darrays=arrays).to_filename(folder / f"{side}.{sheet}.gii")
                continue
            volume = {"head": [20], "valid": "1", "filename": "orig.mgz", "volume": [256] * 3, "voxelsize": [1] * 3}
            volume |= {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": c_ras}
            freesurfer.write_geometry(folder / f"{side}.{sheet}", vertices - c_ras, triangles, volume_info=volume)
            colours = np.array([[9, 9, 9, 0], [200, 0, 0, 0], [0, 200, 0, 0]])
            labels = np.digitize(points[:, 2], [-0.9, 0.99])
            freesurfer.write_annot(folder / f"{side}.aparc.annot", labels, colours, ["unknown", "rest", "top"])
    return folder


def write_subject(folder, spacing, from_mni):
    """An m2m folder of the sphere. `from_mni` is added to MNI points, to give the subject's."""
    write_surfaces(folder / "surfaces", ("pial", "central"))
    labels, cap = voxelised_sphere(spacing), Head().cap
    nibabel.Nifti1Image(labels.labels[..., None], labels.affine).to_filename(folder / "final_tissues.nii.gz")
    for name in ("eeg_positions", "toMNI"):
        (folder / name).mkdir()
    lines = [f"Electrode,{x},{y},{z},{name}\n" for name, (x, y, z) in zip(cap.names, 92 * cap.axes, strict=True)]
    (folder / "eeg_positions/grid.csv").write_text("".join(lines))
    affine = nibabel.affines.from_matvec(np.diag([-10.0, 10, 10]), [130, -130, -130])
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((27, 27, 27)), 0, -1)) + from_mni
    nibabel.Nifti1Image(places.astype(np.float32), affine).to_filename(folder / "toMNI/MNI2Conform_nonl.nii.gz")
    return folder


def pitched(degrees, shift):
    """The affine that tips a head back and then shifts it."""
    return nibabel.affines.from_matvec(Rotation.from_euler("x", degrees, degrees=True).as_matrix(), shift)


def as_t1(labels, brightness=(0, 100, 65, 20, 12, 110)):
    """A noisy scan of labels from air to skin."""
    return np.abs(np.array(brightness)[labels] + np.random.default_rng(0).normal(0, 3, labels.shape)).astype(np.int16)


def write_bids(folder, scans):
    """A data set with a copy of each subject's file as their T1."""
    for subject, file in scans.items():
        (folder / subject / "anat").mkdir(parents=True)
        shutil.copy(file, folder / subject / "anat" / f"{subject}_T1w.nii.gz")
    (folder / "dataset_description.json").write_text('{"Name": "made up", "BIDSVersion": "1.9.0"}')
    return folder


PATIENT = {"PatientName": "Quillfeather^Zenobia", "PatientID": "X7719", "PatientBirthDate": "19610304"}
PATIENT |= dict.fromkeys(("StudyDate", "SeriesDate", "AcquisitionDate"), "20190817")


def write_dicom(folder, values, affine, number=5, description="t1_mprage", **changes):
    """A series of a volume, with a file for each slice across its third axis. The files' names give the patient's."""
    folder.mkdir(parents=True, exist_ok=True)
    to_lps = np.diag([-1.0, -1, 1, 1]) @ affine
    edges = np.linalg.norm(to_lps[:3, :3], axis=0)
    for k in range(values.shape[2]):
        file = pydicom.Dataset()
        file.update(PATIENT | changes)
        file.set_pixel_data(values[:, :, k].T.astype(np.uint16), "MONOCHROME2", 16)
        file.Modality, file.SOPClassUID, file.ImageType = "MR", pydicom.uid.MRImageStorage, ["ORIGINAL", "PRIMARY", "M"]
        file.StudyInstanceUID, file.SeriesInstanceUID = "1.2.3", f"1.2.3.{number}"
        file.SeriesNumber, file.InstanceNumber, file.SeriesDescription = number, k + 1, description
        file.StudyTime = file.AcquisitionTime = "101500"
        file.ImageOrientationPatient = (to_lps[:3, :2] / edges[:2]).T.ravel().round(6).tolist()
        file.ImagePositionPatient = (to_lps[:3, 3] + k * to_lps[:3, 2]).round(4).tolist()
        file.PixelSpacing, file.SliceThickness = edges[[1, 0]].round(6).tolist(), round(edges[2], 6)
        file.save_as(folder / f"QUILLFEATHER.{number}.{k}.2019.08.17.IMA", enforce_file_format=True)
    return folder
