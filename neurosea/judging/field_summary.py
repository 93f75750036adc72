"""A montage and its field in a few figures: the peak, the focality and each target's mean."""

from collections.abc import Sequence

import numpy as np

from montage.interference.envelope import envelope, envelope_along, instants, strongest
from neurosea.heads.interface import Head
from neurosea.heads.pictures import Images, brain_images, cortex_images
from neurosea.notes import note
from neurosea.regions import Region
from neurosea.rows import Row, target_column
from neurosea_errors import InputError

ENVELOPE_CAVEAT = (
    "An envelope is no prediction of firing: single cells need 75 V/m or more, with or without modulation (Wang et al. "
    "2023)."
)
_ROBUST_PEAK = 0.999  # the quantile that focality is measured against, as in SimNIBS
_CUT_OFFS = (50, 75)  # percent of it
_WEAK = 10.0  # mA in all


def field_columns(head: Head, channels: np.ndarray, targets: Sequence[Region]) -> Row:
    """The summary's columns for mA (channels, electrodes). Several channels count at their strongest moment."""
    fields, through = [head.brain_field(each) for each in channels], np.abs(channels).sum(axis=0)
    row: Row = {
        "n_active": int(np.count_nonzero(through)),
        "max_current_mA": float(through.max()),
        "total_current_mA": float(through.sum() / 2),
        **_spread_columns(head, strongest(fields), ""),
    }
    for k, target in enumerate(targets):
        row |= {target_column(k, f"{name}_V_per_m"): mean for name, mean in _field_means(channels, target).items()}
    if None not in (peaks := [head.scalp_peak(each) for each in instants(channels)]):
        row["scalp_peak_V_per_m"] = max(filter(None, peaks), default=0.0)
    if len(channels) == 2:
        row |= _spread_columns(head, envelope(*fields), "envelope_")
        for k, target in enumerate(targets):
            row |= {
                target_column(k, f"{name}_V_per_m"): mean for name, mean in envelope_means(channels, target).items()
            }
        if (normal := normal_envelope(head, channels)) is not None:
            row["envelope_normal_peak_V_per_m"] = float(normal.max())
    elif len(channels) > 2:
        note(f"An envelope is of two channels, so none is given for these {len(channels)}.")
    return row


def _field_means(channels: np.ndarray, region: Region) -> dict[str, float]:
    """The means of |E| and of the field along the directions, each taken at every point first."""
    along = region.along(channels)
    return {
        "mean": region.mean(strongest(list(region.fields(channels)))),
        "along": region.mean(along[0] if len(channels) == 1 else np.abs(along).sum(axis=0)),
    }


def envelope_means(channels: np.ndarray, region: Region) -> dict[str, float]:
    """The means of two channels' envelope over a region's points: at its largest, and along the directions."""
    return {
        "envelope": region.mean(envelope(*region.fields(channels))),
        "envelope_along": region.mean(envelope_along(*region.along(channels))),
    }


def _spread_columns(head: Head, magnitude: np.ndarray, prefix: str) -> Row:
    points, weights, dimensions = head.brain
    robust = float(np.quantile(magnitude, _ROBUST_PEAK, weights=weights, method="inverted_cdf"))
    row: Row = {
        "peak_V_per_m": float(magnitude.max()),
        **{f"peak_{axis}_mm": float(value) for axis, value in zip("xyz", points[magnitude.argmax()], strict=True)},
        "p99_9_V_per_m": robust,
    }
    for percent in _CUT_OFFS:
        size = float(weights[magnitude >= percent / 100 * robust].sum()) / 10**dimensions
        row[f"focality_{percent}_cm{dimensions}"] = size if robust else None
    return {prefix + name: value for name, value in row.items()}


def normal_envelope(head: Head, channels: np.ndarray) -> np.ndarray | None:
    """Two channels' envelope along the normal, at the cortex's places; None if the head has no cortex."""
    try:
        cortex = head.cortex
    except InputError:
        note("This head does not show where the pia is, so there is no envelope along the normal.")
        return None
    fields = head.cortex_fields(cortex.points[None], np.arange(len(cortex.points)), channels)[0]
    return envelope_along(*np.einsum("pc,pck->kp", cortex.normals, fields))


def field_images(head: Head, channels: np.ndarray) -> Images:
    """The field of mA (channels, electrodes), and the envelope of two, as files for a viewer."""
    if head.is_closed_form:
        return {}
    fields = [head.brain_field(each) for each in channels]
    maps = {"field": np.sum(fields, axis=0), "field_magnitude": strongest(fields)}
    if len(channels) != 2:
        return brain_images(head, maps)
    images, normal = brain_images(head, maps | {"envelope": envelope(*fields)}), normal_envelope(head, channels)
    return images if normal is None else cortex_images(head, {"envelope_normal": normal}) | images


def target_sentences(channels: np.ndarray, targets: Sequence[Region]) -> list[str]:
    """A sentence on the field, or on the envelope of two channels, at each target."""
    sentences = []
    for target in targets:
        if len(channels) == 2:
            means = envelope_means(channels, target)
            sentences.append(
                f"Target {target.words}: a mean envelope of {means['envelope']:.4g} V/m at its largest, and "
                f"{means['envelope_along']:.4g} V/m along the target's direction."
            )
            continue
        means, aim, currents = _field_means(channels, target), target.aim(), channels.sum(axis=0)
        angle = np.degrees(np.arctan2(np.linalg.norm(aim.across @ currents), aim.row @ currents))
        sentences.append(
            f"Target {target.words}: {means['along']:.5g} V/m along its direction. The mean field is {angle:.1f}° from "
            f"it, and the mean |E| is {means['mean']:.4g} V/m."
        )
    return sentences


def brain_sentence(row: Row) -> str:
    """The peak and the focality."""
    if not row["peak_V_per_m"]:
        return "There is no field: no electrode carries current."
    if "envelope_peak_V_per_m" in row:
        sentence = _spread_sentence({name.removeprefix("envelope_"): row[name] for name in row}, "The envelope's")
        if normal := row.get("envelope_normal_peak_V_per_m"):
            sentence += f" Along the cortex's normal it reaches {normal:.4g} V/m."
        sentence += f" The field itself reaches {row['peak_V_per_m']:.4g} V/m."
    else:
        sentence = _spread_sentence(row, "The whole brain's")
    if "scalp_peak_V_per_m" in row:
        sentence += f" The scalp's peak is {row['scalp_peak_V_per_m']:.4g} V/m."
    return sentence


def _spread_sentence(row: Row, whose: str) -> str:
    where = "({peak_x_mm:z.0f}, {peak_y_mm:z.0f}, {peak_z_mm:z.0f})".format(**row)
    sentence = f"{whose} peak is {row['peak_V_per_m']:.4g} V/m, at {where}."
    for dimensions, unit in ((2, "cm² of cortex"), (3, "cm³")):
        if size := row.get(f"focality_50_cm{dimensions}"):
            sentence += f" Focality: {size:.4g} {unit} get at least half of the 99.9th percentile"
            sentence += f", {row['p99_9_V_per_m']:.4g} V/m."
    return sentence


def weak_current_advice(fires: bool, total: float) -> list[str]:
    advice = "Currents this weak polarise cells, and fire none: add --polarisation to see by how many mV."
    return [advice] if not fires and 0 < total <= _WEAK else []


def current_sentences(names: Sequence[str], currents: np.ndarray, digits: int = 4) -> list[str]:
    """The electrodes that carry current, the strongest first."""
    order = np.argsort(-np.abs(currents).round(6), kind="stable")

    def listed(sign: int) -> str:
        return ", ".join(f"{names[k]} {currents[k]:+.{digits}g}" for k in order if sign * currents[k] > 0)

    totals = (
        f"{np.count_nonzero(currents)} electrodes carry current: at most {np.abs(currents).max():.4g} mA each, and "
        f"{np.abs(currents).sum() / 2:.4g} mA in all."
    )
    return [totals, f"Anodes, mA: {listed(1)}", f"Cathodes, mA: {listed(-1)}"] if currents.any() else [totals]
