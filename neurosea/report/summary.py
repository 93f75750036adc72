"""A run's results in sentences: its headline, its remarks, and the doubts about its dose and its heads.

The jobs hand over only numbers and names. `sentences_of` words a job's tables and findings, once, when its work ends,
and run.json keeps those sentences as the finding "summary". The first is the headline, which answers the user's
question. Every measure is named as in `measures.py`. `summarise` adds the tables, and `studies.py` words the studies.
"""

import re
from collections.abc import Callable
from statistics import fmean

from neurosea.evaluate.comparison import TALLY
from neurosea.formatting import Row, grouped, rounded, target_column
from neurosea.notes import AT_A_HOLE, DOSE_WARNING, LEFT_OUT, VERDICT_IS, is_about_head
from neurosea.outputs import SHARE_OF_PLAIN_AREA, STUDY_KINDS, UNDER_CAP, CurrentFacts, RunData, TargetFacts
from neurosea.report import studies
from neurosea.report.measures import (
    Measure,
    RunMeasures,
    Summary,
    TextTable,
    in_order_of_current,
    mean_and_deviation,
    measures_table,
    row_name,
    rows_table,
    summary_rows,
)
from neurosea.report.new_heads import head_sentences, head_tables

_STUDIES = {
    "sweep": studies.sweep_summary,
    "benchmark": studies.benchmark_summary,
    "equivalence": studies.equivalence_summary,
    "volume": studies.volume_summary,
    "cortex": studies.cortex_summary,
    "placement": studies.placement_summary,
}
WEAK_CURRENT = 10.0  # mA, over which a current can only be a brief pulse
_LEAST_NAMED = 0.005  # cm² that a region must fire to be named
_MOST_IN_HEADLINE = 3  # targets
_MOST_DOUBTS = 8  # on the terminal
_LAYERS = ("L1", "L23", "L4", "L5", "L6")
_ENVELOPE_CAVEAT = (
    "An envelope is no prediction of firing: single cells need 75 V/m or more, with or without modulation (Wang et al. "
    "2023)."
)
_CELL_AWARE_CAVEAT = (
    "The cell-aware design's gains hold for the very cells and spins that it was given. Other cells may fire more than "
    "under LCMV-E. To design for a population of them, use the method population."
)
_BY_TABLE = (
    "These figures are from the population's table, which takes the field as uniform across each cell. A population "
    "design is corrected by simulation, so its own share of the target may differ; its summary gives both."
)
_AT_THRESHOLD = (
    "At equal drive, the currents are scaled to each head's own threshold. Those figures are by the population's table "
    "alone."
)
# docs/validation.md has the measurements behind these.
DOSE_IN_FIGURES = "People need less current than this model does. Titrate the dose from below."
DOUBTS_IN_FIGURES = "There are doubts about a head that this figure rests on. The report names them."
UNFIT_IN_FIGURES = "This figure rests on a head that is unfit, so it may be wrong. The report says why."
DOSE_IN_METHODS = (
    "People need less current than the model does: in one study during surgery [tomio] and in another [komboz], they "
    "responded at about a third to a fifth of its current. So any dose must be titrated from below."
)


def needs_dose_warning(results: RunData) -> bool:
    """Whether the results give a current that fires cells, or is meant to.

    It reads only what every release has stored, so that earlier runs get the warning too.
    """
    settings = results.settings
    if results.kind in STUDY_KINDS:
        return True
    if results.kind in ("field", "compare"):
        rows = [row for name in ("summary", "comparison", "heads") for row in results.tables.get(name, ())]
        return bool(settings.get("with_cells")) or any(row.get("max_current_mA", 0) > WEAK_CURRENT for row in rows)
    if results.kind == "design":
        is_for_cells = settings.get("method") in ("population", "cell-aware")
        pulses = [row["current_mA"] for row in results.tables.get("currents", ()) if not row.get("frequency_Hz")]
        return is_for_cells or any(abs(current) > WEAK_CURRENT for current in pulses)
    if results.kind == "activate":
        (summary,) = results.tables.get("summary", [{}])
        maps_recruitment = settings.get("population") and not settings.get("polarisation")
        is_weak = summary.get("total_current_mA", float("inf")) <= WEAK_CURRENT and not summary.get("n_act")
        return bool(settings.get("thresholds") or maps_recruitment) or not is_weak
    return False


def with_dose_warning(paragraphs: list[str]) -> list[str]:
    """With the warning right after the first paragraphs that name a current, or else after the very first."""
    names_current = [bool(re.search(r"\bmA\b", paragraph)) for paragraph in paragraphs]
    end = names_current.index(True) + 1 if any(names_current) else 1
    while end < len(paragraphs) and names_current[end]:
        end += 1
    return [*paragraphs[:end], DOSE_WARNING, *paragraphs[end:]]


def summarise(results: RunData) -> Summary:
    """Return the headline, the tables and the remarks of any run, also of one that an earlier release stored."""
    if results.kind not in STUDY_KINDS:
        answer, *remarks = filter(None, results.findings["summary"])
        if "comparison" in results.tables:  # an earlier release's headline may be by another measure than its table
            answer = _comparison_sentences(results)[0]
        return Summary(answer, _job_tables(results), remarks)
    summary = _STUDIES[results.kind](results)
    return summary._replace(remarks=[*summary.remarks, *_checks(results)])


def as_text(results: RunData) -> str:
    """The answer, the doubts about the heads, the first table and the remarks, for the terminal."""
    summary, doubts = summarise(results), head_doubts(results)
    paragraphs = [summary.answer, *map(_table_as_text, summary.tables[:1]), *summary.remarks]
    if needs_dose_warning(results):
        paragraphs = with_dose_warning(paragraphs)
    if len(doubts) > _MOST_DOUBTS:
        doubts = [*doubts[:_MOST_DOUBTS], f"The report has {len(doubts) - _MOST_DOUBTS} more doubts about the heads."]
    after = 2 if paragraphs[1:2] == [DOSE_WARNING] else 1
    return "\n".join([*paragraphs[:after], *doubts, *paragraphs[after:]])


def head_doubts(results: RunData) -> list[str]:
    """Return those of a run's notes that are doubts about its heads. Those on people who are left out come last."""
    return sorted(filter(is_about_head, results.notes), key=lambda doubt: (LEFT_OUT in doubt, AT_A_HOLE not in doubt))


def doubt_in_figures(results: RunData) -> str:
    """Return the line that each figure gets if a head that it rests on is doubtful, or else ""."""
    doubts = [doubt for doubt in head_doubts(results) if LEFT_OUT not in doubt]
    if results.kind == "head" or not doubts:
        return ""
    return UNFIT_IN_FIGURES if any(f'{VERDICT_IS} "unfit"' in doubt for doubt in doubts) else DOUBTS_IN_FIGURES


def _table_as_text(table: TextTable) -> str:
    rows = [table.header, *table.rows]
    if table.has_sentences:  # of which the first must do
        rows = [[*row[:-1], re.split(r"(?<=\.) (?=[A-Z])", row[-1])[0]] for row in rows]
    widths = [max(len(row[k]) for row in rows) for k in range(len(table.header))]
    padded = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(["", table.title, *(line.rstrip() for line in padded), ""])


def _job_tables(results: RunData) -> list[TextTable]:
    """Those of a job's tables that its summary shows."""
    if results.kind == "head":
        return head_tables(results)
    tables, titles, found = results.tables, {"heads": "The people", "scenarios": "The scenarios"}, []
    if results.kind == "compare" and (every := measures_table(results, only_main=False)):
        found.append(every)
    return found + [rows_table(title, tables[name], results) for name, title in titles.items() if name in tables]


def _checks(results: RunData) -> list[str]:
    """A study's remarks on its cap, and on how its counts were checked."""

    def total(kind: str, name: str) -> int:
        return sum(case[kind][name] for case in results.findings.get("cases", []) if kind in case)

    remarks = [results.findings["cap"]] if results.findings.get("cap") else []
    if any(row["method"] == "cell-aware" for row in results.rows):
        remarks.append(_CELL_AWARE_CAVEAT)
    if repeated := total("neuron", "trials"):
        agreed, near = total("neuron", "agreed"), total("neuron", "near_threshold")
        remarks.append(f"NEURON agrees on {agreed} of {repeated} repeated trials, {near} of them near threshold.")
    trials, simulated, audited, misses = (total("screening", name) for name in TALLY)
    if simulated < trials:
        remarks.append(
            f"{simulated:,} of {trials:,} counted trials were simulated and the rest were clear; an audit of "
            f"{audited:,} clear ones found {misses} wrong."
        )
    return remarks


def sentences_of(results: RunData) -> list[str]:
    """Return a job's headline, and then its remarks."""
    if results.kind == "head":
        return head_sentences(results)
    if results.kind == "direction":
        return _polarisation_by_direction(results) if "polarisation" in results.tables else _thresholds(results)
    if results.kind == "compare":
        sentences = _comparison_sentences(results) + _counting_sentences(results)
    elif "heads" in results.tables:
        sentences = _spread_sentences(results, "heads")
    elif results.kind == "design":
        sentences = _design_sentences(results)
    elif results.kind == "activate":
        sentences = _activation_sentences(results)
    else:
        sentences = _field_sentences(results)
    if results.kind == "design":
        headline, of_scenarios = sentences[0], _scenario_sentences(results)
        if "scenarios" in results.tables and "heads" not in results.tables:  # its range is what the user asked about
            headline = f"{headline} That is in the head as it is modelled. {of_scenarios.pop(0)}"
        sentences = [headline, *_current_sentences(results), *of_scenarios, *sentences[1:]]
    return sentences + _closing_sentences(results)


def _sentence(measures: list[Measure], row: Row) -> str:
    """Return the values of some measures in one sentence, such as "The total current is 2 mA"."""
    *first, last = [measure.statement(row) for measure in measures]
    return _capitalised(f"{', '.join(first)}, and {last}." if first else f"{last}.")


def _one_headline(of_targets: list[str]) -> list[str]:
    """Join the first few targets' sentences, so that a headline does not speak of one target alone."""
    return [" ".join(of_targets[:_MOST_IN_HEADLINE]), *of_targets[_MOST_IN_HEADLINE:]] if of_targets else []


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _position(millimetres: list[float], digits: int = 1) -> str:
    return f"({', '.join(f'{each:z.{digits}f}' for each in millimetres)})"


def _field_sentences(results: RunData) -> list[str]:
    """Return what each target gets, and then what the whole brain does. So a target has the headline."""
    sentences = _target_sentences(results) + _brain_sentences(results)
    if points := results.tables.get("field"):
        most = max(row["amplitude_V_per_m"] for row in points)
        sentences.append(f"The strongest field at the {len(points):,} points is {rounded(most)} V/m.")
    return sentences + _where_targets_lie(results)


def _target_sentences(results: RunData) -> list[str]:
    """Return a sentence on each target's field, which begins with the measure that the user asked about."""
    (row,), measures, sentences = summary_rows(results), RunMeasures(results), []
    for target in measures.of_targets:
        keys = ("envelope_V_per_m", "envelope_along_V_per_m", "envelope_max_V_per_m")
        if "envelope_V_per_m" not in target:
            keys = ("along_V_per_m", "mean_V_per_m", "max_V_per_m")
        (first,) = measures.of_field_in(target)
        others = [target[key]._replace(target="") for key in keys if target[key] != first]
        there = _sentence(others, row)
        sentences.append(f"{_sentence([first], row)} There, {there[0].lower()}{there[1:]}")
    return _one_headline(sentences)


def _where_targets_lie(results: RunData) -> list[str]:
    targets: list[TargetFacts] = results.findings["targets"]
    sentences = []
    for target in targets:
        if not target["name"].startswith("("):
            sentences.append(f"The target {target['name']} lies at {_position(target['centre_mm'])}.")
        if target["angle_deg"] is not None and results.kind in ("field", "design") and not RunMeasures(results).area:
            angle = f"{target['angle_deg']:.1f}°"
            sentences.append(f"In {target['name']}, the mean field is {angle} from {target['direction']}.")
    return sentences


def _brain_sentences(results: RunData) -> list[str]:
    """Return grey matter's peak and focality first, because the largest value may lie in a few stray voxels."""
    (row,), measures = summary_rows(results), RunMeasures(results)
    if not row["peak_V_per_m"]:
        return ["There is no field: no electrode carries current."]
    of_brain, prefix = measures.of_brain, "envelope_" if "envelope_peak_V_per_m" in row else ""
    sentences = [_sentence(measures.peak + measures.focality, row)]
    if f"{prefix}grey_p99_V_per_m" in row:
        lower = " and ".join(rounded(row[f"{prefix}grey_p{percent}_V_per_m"]) for percent in (99, 95))
        sentences.append(
            f"Grey matter's peak is its 99.9th percentile; the 99th and the 95th are {lower} V/m. Focality is how "
            "much gets at least half of the peak."
        )
    where = _position([row[f"{prefix}peak_{axis}_mm"] for axis in "xyz"], 0)
    sentences.append(f"{_sentence([of_brain[f'{prefix}peak_V_per_m']], row)[:-1]}, at {where}.")
    columns = ["envelope_normal_peak_V_per_m", "peak_V_per_m"] if prefix else ["normal_max_V_per_m"]
    if others := [of_brain[column] for column in (*columns, "scalp_peak_V_per_m") if column in of_brain]:
        sentences.append(_sentence(others, row))
    if row.get("normal_min_V_per_m") is not None and not _frequencies(results):  # a sine swings as far each way
        sentences.append(f"Outward along that normal, it reaches {rounded(max(-row['normal_min_V_per_m'], 0))} V/m.")
    return sentences


def _activation_sentences(results: RunData) -> list[str]:
    """Return what a montage does to a sea of cells, or to a population."""
    (row,), sentences = summary_rows(results), []
    if results.settings["polarisation"]:
        sentences += _polarisation_sentences(results)
    if "n_cells" in row:
        is_also_pulse = results.settings["polarisation"] and not _frequencies(results)
        sentences.append(("As a pulse: " if is_also_pulse else "") + _sea_sentence(results))
    elif "area_cm2" in row:
        sentences += _recruitment_sentences(results)
    fires = row.get("n_act") or (row.get("area_cm2") or 0) > _LEAST_NAMED
    if not (fires or results.settings["polarisation"]) and 0 < row["total_current_mA"] <= WEAK_CURRENT:
        sentences.append("Currents this weak polarise cells, and fire none: add --polarisation to see by how many mV.")
    return sentences + _brain_sentences(results) + _where_targets_lie(results)


def _frequencies(results: RunData) -> list[float]:
    """Return the Hz of the first montage's sines, from the lowest."""
    return sorted({each["frequency_Hz"] for each in results.findings["currents"][0] if each["frequency_Hz"]})


def _stimulus_in_words(frequencies: list[float]) -> str:
    return f"at {' and '.join(f'{hertz:g}' for hertz in frequencies)} Hz" if any(frequencies) else "steady"


def _polarisation_sentences(results: RunData) -> list[str]:
    (row,), frequencies = summary_rows(results), _frequencies(results)
    sentences = [_sentence([target["soma_mV"]], row) for target in RunMeasures(results).of_targets]
    layers = []
    for layer in [each for each in _LAYERS if f"soma_max_{each}_mV" in row]:
        least, most, axon = (row[f"{name}_{layer}_mV"] for name in ("soma_min", "soma_max", "axon_max"))
        somata = f"up to {most:.3g}" if frequencies and least >= 0 else f"from {least:+.3g} to {most:+.3g}"
        layers.append(f"{layer} somata {somata} mV, and axon terminals up to {axon:.3g} mV")
    return [*sentences, f"Polarisation, {_stimulus_in_words(frequencies)}: {'; '.join(layers)}."]


def _sea_sentence(results: RunData) -> str:
    (row,), of_brain = summary_rows(results), RunMeasures(results).of_brain
    sentence = f"{row['n_act']:,} of {row['n_cells']:,} cells fire."
    if row["area_cm2"] is None:
        sentence += " They stand at the points given, and so for no area."
    else:
        area = _sentence([of_brain["area_cm2"]], row)[:-1]
        sentence += f" {area} of the {row['counted_cm2']:.0f} cm² of {row['area_of']}."
        if row["area_of"] == UNDER_CAP:
            sentence += " For the whole cortex's, add --whole-cortex."
    if "n_spikes" in row:
        sentence += (
            f" They give {row['n_spikes']:,} spikes under a stimulus of {results.findings['stimulus_ms']:.4g} ms."
        )
    return sentence


def _area_and_share(results: RunData) -> str:
    """Return a population's headline: the share of the first target that fires, and the area that does."""
    (row,), measures = summary_rows(results), RunMeasures(results)
    share = [target["recruitment"] for target in measures.of_targets[:1]]
    area = _sentence([*share, measures.of_brain["area_cm2"]], row)[:-1]
    return f"{area} of the whole cortex's {results.findings['cortex_cm2']:.0f} cm²."


def _recruitment_sentences(results: RunData) -> list[str]:
    (row,), sentences = summary_rows(results), [_area_and_share(results)]
    for k, target in enumerate(RunMeasures(results).of_targets):
        if k:
            sentences.append(_sentence([target["recruitment"]], row))
        if drive := row[target_column(k, "drive")]:
            needed = rounded(row["total_current_mA"] / drive)
            sentences.append(f"In {target['drive'].target}, half of the cells need {needed} mA in all.")
    by_layer = [f"{layer} {row[f'area_{layer}_cm2']:.3g}" for layer in _LAYERS if f"area_{layer}_cm2" in row]
    if len(by_layer) > 1:
        sentences.append(f"By layer, in cm²: {', '.join(by_layer)}.")
    regions = [each for each in results.tables.get("regions", [])[:5] if each["area_cm2"] >= _LEAST_NAMED]
    if regions:
        by_region = ", ".join(f"{each['region']} {each['area_cm2']:.3g}" for each in regions)
        sentences.append(f"Most by region, in cm²: {by_region}.")
    return [*sentences, _BY_TABLE]


def _design_sentences(results: RunData) -> list[str]:
    """Return what a design in one head gives its targets, and at what cost."""
    (row,), findings, method = summary_rows(results), results.findings, results.settings["method"]
    if method == "population":
        sentences = _population_design_sentences(results)
    elif method == "cell-aware":
        sentences = _cell_aware_sentences(results)
    elif "target_polarisation_mV" in findings:
        sentences = [_sentence([target["soma_mV"]], row) for target in RunMeasures(results).of_targets]
    else:
        sentences = _target_sentences(results)
    if results.settings["off_target"] == "cortex":
        felt = ", ".join(map(rounded, findings["target_fields_V_per_m"]))
        sentences.append(f"That is in the grey matter's middle. Where the cells feel it, it is {felt} V/m.")
    if findings["is_maximised"]:
        advice = " To spare the rest, give --field." if method == "ti" else ""
        sentences.append(f"That is the most that was found within the limits.{advice}")
    if "off_target_region" in findings:
        rms = f"{rounded(findings['off_target_rms'])} {findings['off_target_unit']}"
        cost = f"Its RMS envelope is {rms}."
        if method != "ti":
            cost = f"Its energy is {rounded(findings['off_target_energy'])}, an RMS of {rms}."
        sentences.append(f"The off-target region is {findings['off_target_region']}. {cost}")
    if "optimality_gap" in findings:
        sentences.append(f"The optimality gap of the choice of electrodes is {100 * findings['optimality_gap']:.3g}%.")
    for k, (words, (*_, allowed)) in enumerate(zip(findings["avoided"], results.settings["avoid"] or (), strict=True)):
        rms = rounded(row[f"avoid{k + 1 if k else ''}_rms_V_per_m"])
        sentences.append(f"To avoid, {words}: an RMS of {rms} V/m, where {allowed:g} is allowed.")
    if "placed" in findings:
        sentences += _placing_sentences(results)
    return sentences + _brain_sentences(results) + _where_targets_lie(results)


def _population_design_sentences(results: RunData) -> list[str]:
    (row,), findings = summary_rows(results), results.findings
    sentences = [f"{_area_and_share(results)} That area is by the population's table."]
    each_target = (findings[name] for name in ("targets", "target_recruitments", "target_areas_cm2", "target_drives"))
    for target, share, area, drive in zip(*each_target, strict=True):
        sentences.append(
            f"Target {target['name']}: {rounded(100 * share)}% of its {area:.2g} cm² fires, and "
            f"{results.settings['recruit']:.0%} at 1 / {rounded(drive)} of the currents."
        )
    if "drive_corrections" in findings:
        changes = ", ".join(f"{factor - 1:+.1%}" for factor in findings["drive_corrections"])
        shares = ", ".join(f"{share:.0%}" for share in findings["table_target_recruitments"])
        sentences += [
            f"Simulating {findings['simulated_cells']} cells in the real field, which varies across each, gives an "
            f"area of {row['simulated_area_cm2']:.3g} ± {row['simulated_area_error_cm2']:.2g} cm².",
            f"Simulation corrected the target's drive by {changes}. By the table alone, and so in `activate` and "
            f"`compare`, {shares} of it fires.",
        ]
    return sentences


def _cell_aware_sentences(results: RunData) -> list[str]:
    (row,), measures = summary_rows(results), RunMeasures(results)
    areas = [measures.of_brain[column] for column in ("cap_area_cm2", "rest_area_cm2")]
    sentences = [_sentence([measures.of_targets[0]["drive"], *areas], row)]
    for target, drive in zip(results.findings["targets"], results.findings["target_drives"], strict=True):
        sentences.append(f"Target {target['name']}: its cell's simulated drive is {rounded(drive)}.")
    if "shift_min_drive" in row:
        for words, low, high in (
            ("With skull conductivity −30% and +30%", "skull_minus30", "skull_plus30"),
            ("With the cap shifted by 2 mm, at least and at most", "shift_min", "shift_max"),
        ):
            sentences.append(
                f"{words}: drive {row[f'{low}_drive']:.2f} and {row[f'{high}_drive']:.2f}, "
                f"area {row[f'{low}_area_cm2']:.2f} and {row[f'{high}_area_cm2']:.2f} cm²."
            )
    elif results.settings["voxel"]:
        sentences.append(
            "Add --robustness to try other skulls and a shifted cap, which solves the head six more times."
        )
    return [*sentences, _CELL_AWARE_CAVEAT]


def _placing_sentences(results: RunData) -> list[str]:
    placed, objectives, snap = results.findings["placed"], results.findings["placing"], results.settings["snap"]

    def in_words(objective: float | None) -> str:
        unit = placed["objective_unit"]
        if objective is None:
            return "no design"
        if unit == SHARE_OF_PLAIN_AREA:
            return f"{objective:.0%} {unit} in the worse scenarios"
        return f"{rounded(objective)} {unit}" if unit else f"an objective of {objective:.4g}"

    found = [f"{in_words(objectives['free'])} where they are free"]
    if snap:
        cost = f" ({objectives['chosen'] / objectives['free'] - 1:+.0%})" if objectives["free"] else ""
        found.append(f"{in_words(objectives['chosen'])} snapped to {snap}{cost}")
    found.append(f"{in_words(objectives['starting_cap'])} on the starting cap")
    return [
        f"{len(results.tables['cap'])} discs of radius {placed['disc_radius_mm']:g} mm are placed, with at least "
        f"{placed['gap_mm']:g} mm between their rims. currents.csv has their positions and size, and needs no --cap.",
        f"cap.pdf is the sheet to place them by, from the landmarks or from {placed['measured_from']}.",
        f"The search finds {'; '.join(found)}.",
    ]


def _current_sentences(results: RunData) -> list[str]:
    """Return a design's electrodes, channel by channel, each from the strongest. Rounded currents keep every digit."""
    currents: list[CurrentFacts] = in_order_of_current(results.findings["currents"][0])
    digits, sentences = 4 if results.settings["round"] is None else 12, []
    for frequency in dict.fromkeys(each["frequency_Hz"] for each in currents):
        own = {each["electrode"]: each["current_mA"] for each in currents if each["frequency_Hz"] == frequency}
        sizes = [abs(current) for current in own.values()]
        totals = f"{len(own)} electrodes carry current: at most {rounded(max(sizes))} mA each"
        totals += f", and {rounded(sum(sizes) / 2)} mA in all."
        anodes = [f"{name} {current:+.{digits}g}" for name, current in own.items() if current > 0]
        cathodes = [f"{name} {current:+.{digits}g}" for name, current in reversed(own.items()) if current < 0]
        sentences.append(totals if frequency is None else f"At {frequency:g} Hz, {totals}")
        sentences += [f"Anodes, mA: {', '.join(anodes)}", f"Cathodes, mA: {', '.join(cathodes)}"]
    return sentences or ["0 electrodes carry current."]


def _scenario_sentences(results: RunData) -> list[str]:
    """Return a robust design's ranges, and how a population's scenarios or people were scaled."""
    sentences = _spread_sentences(results, "scenarios") if "scenarios" in results.tables else []
    rows = results.tables.get("scenarios") or results.tables.get("heads")
    return [*sentences, _AT_THRESHOLD] if rows and "equal_drive_scale" in rows[0] else sentences


def _spread_sentences(results: RunData, table: str) -> list[str]:
    """Return each leading measure's range over the "scenarios"; over the "heads", its mean and deviation too."""
    rows, sentences = results.tables[table], []
    for measure in RunMeasures(results, rows).leading:
        own = sorted((row for row in rows if measure.values([row])), key=lambda row: row[measure.column])
        values = measure.values(own)
        mean = f"{measure.with_unit(mean_and_deviation(values))}, " if table == "heads" else ""
        least, most = (f"{measure.with_unit(rounded(values[k]))} ({row_name(own[k], rows)})" for k in (0, -1))
        sentences.append(f"Over {len(own)} {table}, the {measure.name} is {mean}from {least} to {most}.")
    count = len(results.findings["targets"]) if table == "heads" else 0
    return _one_headline(sentences[:count]) + sentences[count:] or ["There is no field: no electrode carries current."]


def _comparison_sentences(results: RunData) -> list[str]:
    """Return which montage is best. The headline is about the target, if there is one, and otherwise about the rest."""
    rows, measures = summary_rows(results), RunMeasures(results)
    of_targets = [each for target in measures.of_targets for each in measures.of_field_in(target)]
    strongest = _one_headline([_ranking(rows, each, max, "gives the most") for each in of_targets])
    most_focal = [_ranking(rows, each, min, "is the most focal") for each in measures.focality]
    if any(row.get("equal_drive_scale") for row in rows):
        return [_ranking(rows, measures.area[0], min, "fires the least cortex at equal drive"), *strongest]
    if any(row.get("area_cm2") for row in rows):
        return [_ranking(rows, measures.of_brain["area_cm2"], min, "fires the least cortex"), *strongest]
    first, *others = [*strongest, *most_focal] or ["No montage carries current."]
    return [f"No montage fires any cell. {first}" if "area_cm2" in rows[0] else first, *others]


def _ranking(rows: list[Row], measure: Measure, best_of: Callable[..., str], verb: str) -> str:
    """Return a sentence that names the best montage by one measure. In a group, that is by the people's mean."""
    by_montage = {name: measure.values(own) for name, own in grouped(rows, "montage").items()}
    means = {name: fmean(values) for name, values in by_montage.items() if values}
    best = best_of(means, key=means.get)
    others = ", ".join(f"{rounded(mean)} for {name}" for name, mean in means.items() if name != best)
    people = f", in the mean of {len(by_montage[best])} heads" if "head" in rows[0] else ""
    value = measure.with_unit(rounded(means[best]))
    sentence = f"{best} {verb}{people}: the {measure.name} is {value}" + (f", against {others}." if others else ".")
    return f"{sentence} A field below 0 points the other way." if min(means.values()) < 0 else sentence


def _counting_sentences(results: RunData) -> list[str]:
    """Return how a comparison counted cells, if it did."""
    first, findings, sentences = summary_rows(results)[0], results.findings, []
    if "equal_drive" in first and "heads" not in results.tables:
        meaning = (
            "where half of the target fires" if "population" in findings else "at the target's cell; at 1 it just fires"
        )
        sentences.append(f"Equal drive is {first['equal_drive']:.3g}, {meaning}.")
    if "population" in findings:
        sentences += ["Areas are of the whole cortex.", _BY_TABLE]
    elif "simulated_cells" in findings:
        size, cells = findings["cortex_cm2"], findings["simulated_cells"]
        sentences.append(f"Areas are of the whole cortex, {size:.0f} cm², sampled by {cells:,} cells.")
    return sentences if "heads" in results.tables else sentences + _where_targets_lie(results)


def _closing_sentences(results: RunData) -> list[str]:
    """Return what the results rest on: the population, the electrodes and the head."""
    findings, sentences = results.findings, []
    if population := findings.get("population"):
        cells = population["cells"]
        members = f"{len(cells)} cells of {', '.join(population['layers'])}" if len(cells) > 1 else cells[0]
        sentences.append(f"The population is {population['name']}: {members}, at every spin.")
    if any(row.get("envelope_peak_V_per_m") is not None for row in summary_rows(results)):
        sentences.append(_ENVELOPE_CAVEAT)
    if "heads" in results.tables:
        return [*sentences, "A ± is the standard deviation. Positions in heads.csv are in each head's own frame."]
    by_shape = grouped([dict(each) for montage in findings["currents"] for each in montage], "shape")
    names = {shape: ", ".join(dict.fromkeys(each["electrode"] for each in own)) for shape, own in by_shape.items()}
    if len(names) > 1:
        sentences.append(f"The electrodes are {'; '.join(f'{shape} ({own})' for shape, own in names.items())}.")
    elif names:
        sentences.append(f"Each electrode is {next(iter(names))}.")
    return sentences + findings["heads"][0]["description"]


def _thresholds(results: RunData) -> list[str]:
    """Return the sentences of `direction`."""
    findings, sentences = results.findings, []
    if firing := [row for row in results.rows if row["threshold_V_per_m"] is not None]:
        best = min(firing, key=lambda row: row["threshold_V_per_m"])
        along = [round(best[f"d{axis}"], 3) for axis in "xyz"]
        sentences.append(f"The lowest threshold is {rounded(best['threshold_V_per_m'])} V/m, along {along}.")
    if findings.get("chronaxie_ms"):
        longest = results.tables["strength_duration"][-1]
        sentences.append(
            f"Along that direction the threshold for {longest['pulse_width_ms']:g} ms, taken as the rheobase, is "
            f"{longest['threshold_V_per_m']:.3g} V/m, and the chronaxie is {findings['chronaxie_ms']:.2g} ms."
        )
    elif "chronaxie_ms" in findings:
        sentences.append("The strength-duration curve does not double within its widths, so it gives no chronaxie.")
    return [
        *sentences,
        f"{findings['cell']}, with {findings['channels']} channels and the {findings['species']} scaling.",
    ]


def _polarisation_by_direction(results: RunData) -> list[str]:
    """Return the sentences of `direction --polarisation`."""
    sentences = []
    for layer in results.findings["inward_mV_per_V_per_m"]:
        cells = layer["cells"]
        whose = cells[0] if len(cells) == 1 else f"{layer['layer']}, the mean of {len(cells)} cells"
        sentences.append(
            f"{whose}: {layer['soma']:.3g} at the soma, and {layer['axon_max']:.3g} at the most polarised terminal."
        )
    stimulus = _stimulus_in_words([results.findings["frequency_Hz"]])
    return [f"Polarisation by an inward field, {stimulus}, in mV per V/m. {sentences[0]}", *sentences[1:]]
