"""Tissues from a T1 scan, by the MultiAxial network of Birnbaum et al. 2025 (arXiv 2501.18716).

Three 2-D U-Nets each see the slices along one axis, and a linear layer joins their probabilities. Nine tenths of a
U-Net's work is in its last four layers, which see one voxel at a time. So ONNX Runtime runs the layers before those,
and the last four are applied only at the voxels whose tissue is still open. In and around the head, that gives the
whole network's labels.

`scan.py` prepares a T1 for it. `locate_weights` finds the network's files, `probabilities` runs one view on some
slices, and `Consensus` joins the views.
"""

from __future__ import annotations

import os
import warnings
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrihead.person.scan import check_installed
from mrihead.segmentation import AIR, BONE, CSF, GREY, SKIN, WHITE
from neurosea_common.cache import cache_folder
from neurosea_common.connections import downloaded, sha256, switch_off_telemetry
from neurosea_common.errors import InputError

if TYPE_CHECKING:
    import onnx
    import onnxruntime

VIEWS = ("sagittal", "coronal", "axial")  # their slices lie across the axes 0, 1 and 2
TERMS = (
    "The tissues are from the MultiAxial network (Birnbaum et al. 2025, arXiv 2501.18716). Its authors license it "
    "under CC BY-NC-SA 4.0, which bars commercial use. Its weights come from the repository "
    "neuroneural/brainchop-models."
)
_SOURCE = "https://raw.githubusercontent.com/neuroneural/brainchop-models/3d81b598b4c3d09e61d8a3664247fc939ccd384c"
_SHA256 = {
    "sagittal_model.onnx": "ef27a949c1e866e5b207b91e193b21cd1ce1958d30c127b2399159efa89df99f",
    "coronal_model.onnx": "77b5861abf9c4516301eebc2036d3d7bad224f79b848543dcc9fd86cdf7f8b93",
    "axial_model.onnx": "64d320f5dcc1cfeab46da9a99160ab56755081f2d9bdd64b74831cd344d4578e",
    "consensus_layer.onnx": "efff5a1827e131fe3325ecacad1541d1b65a10af93a5a110f63cac97a3b3f42e",
}
_LABELS = np.array([0, AIR, GREY, WHITE, CSF, BONE, SKIN], np.uint8)  # of the network's classes
_LEVELS = 255  # in which a probability is kept
_AT_ONCE = 512  # voxels, whose activations then stay in the processor's cache


class Layer(NamedTuple):
    """A convolution as a matrix: its weights are (inputs, outputs)."""

    weights: np.ndarray
    biases: np.ndarray


def locate_weights() -> dict[str, Path]:
    """Return the file of each view and of the "consensus", from the folder NEUROSEA_MODELS or else downloaded."""
    check_installed("onnx", "onnxruntime")
    if not switch_off_telemetry():
        warnings.warn(
            "Your program imported onnxruntime before neurosea, so its telemetry may be on, and report its use to "
            "Microsoft. To stop that, set ORT_DISABLE_TELEMETRY=1 before Python starts.",
            stacklevel=2,
        )
    return {name.partition("_")[0]: _locate(name) for name in _SHA256}


def _locate(name: str) -> Path:
    folder = os.environ.get("NEUROSEA_MODELS")
    for path in (Path(folder, name), Path(folder, "multiaxial", name)) if folder else ():
        if path.is_file():
            if sha256(path) != _SHA256[name]:
                raise InputError(f"{path} is not the MultiAxial network's: its SHA-256 differs. Replace or remove it.")
            return path.absolute()
    what = f"{name}, one of the segmentation network's files ({', '.join(_SHA256)})"
    url = f"{_SOURCE}/multiaxial/{name}"
    return downloaded(what, url, _SHA256[name], cache_folder("models") / name, "NEUROSEA_MODELS")


def probabilities(model: Path, slices: np.ndarray, wanted: np.ndarray, origin: np.ndarray, axis: int) -> np.ndarray:
    """Return one view's probabilities of the classes at the wanted voxels, (voxels, classes) in 255ths.

    Args:
        model: the view's ONNX file.
        slices, wanted: the brightness and a mask, each (slices, 256, 256), with the volume's `axis` moved to the front.
        origin: where the first slice's first voxel lies, in mm from the anterior commissure along the volume's axes.
    """
    session, layers = _u_net(model)
    batches = [np.zeros((0, len(_LABELS)), np.uint8)]
    for number in np.flatnonzero(wanted.any(axis=(1, 2))):
        features = session.run(None, {session.get_inputs()[0].name: slices[number, None, :, :, None]})[0][0]
        indices = np.insert(np.indices(slices.shape[1:]), axis, number, axis=0)
        coordinates = ((np.moveaxis(indices, 0, -1) + origin) / 256).astype(np.float32)
        padded = np.pad(np.dstack([features.transpose(1, 2, 0), coordinates]), ((1, 1), (1, 1), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(0, 1)).transpose(0, 1, 3, 4, 2)
        voxels = np.argwhere(wanted[number])
        for start in range(0, len(voxels), _AT_ONCE):
            rows, columns = voxels[start : start + _AT_ONCE].T
            batches.append(_last_layers(layers, windows[rows, columns], coordinates[rows, columns]))
    return np.concatenate(batches)


def _last_layers(layers: list[Layer], windows: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Apply a U-Net's last four layers and its softmax to some voxels, and return (voxels, classes) in 255ths.

    The first layer sees each voxel's window of features, (voxels, 3, 3, channels). The next two also take the voxel's
    coordinates, (voxels, 3).
    """
    values = windows.reshape(len(windows), -1)
    for number, (weights, biases) in enumerate(layers[:-1]):
        values = (np.hstack([values, coordinates]) if number else values) @ weights
        values += biases
        np.maximum(values, 0, out=values)
    scores = values @ layers[-1].weights + layers[-1].biases
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.rint(_LEVELS * odds / odds.sum(axis=1, keepdims=True)).astype(np.uint8)


@cache
def _u_net(path: Path) -> tuple[onnxruntime.InferenceSession, list[Layer]]:
    """Split a U-Net into a session that gives a slice's features, and the four layers that follow them."""
    switch_off_telemetry()  # here too, as a worker may have been started without the variable
    import onnx.utils
    import onnxruntime

    model = onnx.shape_inference.infer_shapes(onnx.load(path))
    features = [node.output[0] for node in model.graph.node if node.op_type == "Relu"][-4]
    first_part = onnx.utils.Extractor(model).extract_model([model.graph.input[0].name], [features])
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # each core has a task of its own
    session = onnxruntime.InferenceSession(first_part.SerializeToString(), options, ["CPUExecutionProvider"])
    return session, _convolutions(model)[-4:]


def _convolutions(model: onnx.ModelProto) -> list[Layer]:
    """Return a model's convolutions in order, each as a matrix whose rows run over a window's voxels and channels."""
    from onnx.numpy_helper import to_array

    arrays = {tensor.name: to_array(tensor) for tensor in model.graph.initializer}
    layers = []
    for node in model.graph.node:
        if node.op_type == "Conv":
            weights, biases = arrays[node.input[1]], arrays[node.input[2]]
            layers.append(Layer(np.moveaxis(weights, (1, 0), (-2, -1)).reshape(-1, len(biases)), biases))
    return layers


class Consensus:
    """The linear layer that joins the views, fed with one view after another.

    A class's score is a weighted sum of the voxel's brightness and of each view's probabilities. Those sum to 1, which
    bounds what a later view can add. Where no rival class can catch up, the later views need not be run.

    Attributes:
        undecided: the mask of the voxels whose class the views that are still to come could change.
    """

    def __init__(self, model: Path, values: np.ndarray, near_head: np.ndarray) -> None:
        import onnx

        (layer,) = _convolutions(onnx.load(model))
        self._by_view = layer.weights[1:].reshape(len(VIEWS), len(_LABELS), len(_LABELS))
        self._scores = layer.weights[0][:, None] * values[near_head] + layer.biases[:, None]  # (classes, voxels)
        self._near_head = near_head
        self.undecided = near_head.copy()

    def add(self, axis: int, view_probabilities: np.ndarray) -> None:
        """Add the `probabilities` of the view across this axis at the undecided voxels, and update `undecided`."""
        in_volume = np.zeros((*self.undecided.shape, len(_LABELS)), np.uint8)
        np.moveaxis(in_volume, axis, 0)[np.moveaxis(self.undecided, axis, 0)] = view_probabilities
        self._scores += (self._by_view[axis].T / _LEVELS) @ in_volume[self._near_head].T.astype(np.float32)
        later = self._by_view[axis + 1 :]
        # The most that the later views can add to one class's score over another's, as (rival, leader).
        most_gained = (later[:, :, :, None] - later[:, :, None, :]).max(axis=1).sum(axis=0)
        best_cases = self._scores + most_gained[:, self._scores.argmax(axis=0)]
        self.undecided[self._near_head] &= best_cases.max(axis=0) > self._scores.max(axis=0)

    def labels(self) -> np.ndarray:
        """Return the volume of the best-scoring classes as ROAST's labels, with 6 for the air inside the head."""
        labels = np.zeros(self._near_head.shape, np.uint8)
        labels[self._near_head] = _LABELS[self._scores.argmax(axis=0)]
        return labels
