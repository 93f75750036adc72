"""A run's methods paragraph, and the command that repeats it.

The paragraph states every setting that the run used, in the words of `phrases.py`, and what the run found that a reader
needs: the tissues, the grid, and the electrodes with their currents. Phrases cite a work as [key], and `_cited` puts
the authors there at the end. So a bracket in users' own text is doubled until then.
"""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from neurosea.electrodes.montage import as_table
from neurosea.formatting import as_typed, direction_in_words, listed
from neurosea.io.run_files import study_as_toml, used_settings
from neurosea.io.writing import table_text
from neurosea.notes import AT_A_HOLE, LEFT_OUT, VERDICT_IS, flag
from neurosea.outputs import STUDY_KINDS, UNKNOWN_SHAPE, CurrentFacts, HeadFacts, RunData, TissueFacts, channel_in_words
from neurosea.regions import common_name, names_deep_structure, names_regions, split_side
from neurosea.report import phrases
from neurosea.report.measures import RunMeasures, summary_rows
from neurosea.report.new_heads import EVENED, REGISTERED, making_sentences
from neurosea.report.phrases import Phrases
from neurosea.report.summary import DOSE_IN_METHODS, needs_dose_warning
from neurosea.request import Record
from neurosea.settings import Current, split_mask

_NO_METHOD = ("given", "name", "title", "first", "with_cells", "robust")  # other settings say what these do
_WITH_BASELINE = ("c3c4", "ring")  # the aims of a study's case that take their field from a montage
_MOST_LISTED = 32  # targets
_MOST_ELECTRODES = 64
_TISSUES_IN_WORDS = {"white": "white matter", "grey": "grey matter", "csf": "CSF"}
# For the command that repeats a run.
_OF_TARGETS = ("target", "direction", "field", "radius", "space", "target_polarisation")
_REPEATED = (*_OF_TARGETS, "head", "cells", "avoid", "bar", "cap_shift")  # their flag is given once for each value
_HARMLESS = ("radius", "space")  # to a target that has no use for it
_NO_FLAGS = ("first", "with_cells", "montages", "scan")
_OUT = ("--out", "results/repeated")
_WIDTH = 100  # of a line


class Methods(NamedTuple):
    """A paragraph for a paper, and the works that it cites."""

    paragraph: str
    references: list[str]


class _Remaining:
    """The settings that the paragraph has yet to state. Each is removed as it is stated."""

    def __init__(self, settings: Record) -> None:
        self.left = {name: value for name, value in settings.items() if value is not None and value != []}
        self.may_have_own_atlas = str(self.left.get("head")) not in phrases.BUILT_IN_HEADS
        self.unit = "mV" if "target_polarisation" in self.left else "V/m"  # of the tolerances

    def take(self, name: str) -> object:
        return self.left.pop(name, None)

    def drop(self, names: list[str]) -> None:
        self.left = {name: value for name, value in self.left.items() if name not in names}

    def phrases(self, table: Phrases) -> list[str]:
        """Those of the table whose settings have a value."""
        found = []
        for name in [each for each in table if each in self.left]:
            phrase, value = table[name], self.left.pop(name)
            if isinstance(phrase, dict):
                phrase = phrase[None if isinstance(value, list | dict) or value not in phrase else value]
            found.append(phrase.format(_in_words(value), unit=self.unit))
        return [phrase for phrase in found if phrase]

    def sentence(self, start: str, table: Phrases, joined: str = "") -> list[str]:
        """One sentence of those phrases, as a list, or `joined` by something else; none if there are none."""
        found = self.phrases(table)
        return [f"{start} {joined.join(found) if joined else listed(found)}."] if found else []


def methods_of(results: RunData) -> Methods:
    """Return a paragraph with every setting that was used. One that has no phrase is named by its flag."""
    is_study = results.kind in STUDY_KINDS
    settings = results.settings if is_study else used_settings(results.settings)
    resolved = results.findings.get("resolved", {})
    remaining = _Remaining({**settings, **settings.get("setup", {}), "setup": None} | resolved)
    if heads := results.findings.get("heads"):
        remaining.may_have_own_atlas = any(head.get("has_own_atlas", True) for head in heads)
    version = results.versions.get("neurosea", "")
    sentences = [f"The results were computed with neurosea {version}".strip() + "."]
    if results.kind == "head":
        sentences += _new_head(remaining, results)
    elif results.kind != "direction":
        sentences += _head(remaining, results) + _montages(remaining, results)
    sentences += _study(remaining, results.kind) if is_study else _targets(remaining) + _design(remaining)
    if results.kind == "design":
        sentences += _found_montage(results)
    sentences += _amplitudes(results) + _doubts(results)
    sentences += _cells(remaining) + remaining.phrases(phrases.SENTENCES) + _measures(results)
    if others := [
        f"{flag(name)} {_in_words(value)}" for name, value in remaining.left.items() if name not in _NO_METHOD
    ]:
        sentences.append(f"Further settings were {listed(others)}.")
    if not is_study and needs_dose_warning(results):  # a study says it once, above
        sentences.append(DOSE_IN_METHODS)
    if _is_earlier(results):
        sentences.append("Settings that are not named here had the defaults of that release.")
    return _cited(" ".join(sentences))


def _is_earlier(results: RunData) -> bool:
    """Whether a release made them that did not record its defaults, nor the hash of its source."""
    return bool(results.versions) and "source" not in results.versions


def _in_words(value: object) -> str:
    """Return a setting's value for the paragraph, with a path as its last name and any bracket doubled."""
    if isinstance(value, dict):  # a cap's positions
        return f"a list of {len(value['names'])} given positions"
    if isinstance(value, list):
        return listed(
            f"({', '.join(map(_in_words, each))})" if isinstance(each, list) else _in_words(each) for each in value
        )
    if isinstance(value, int | float):
        return str(value) if isinstance(value, int) else as_typed(float(f"{value:.9g}"))
    text = "none" if value is None else str(value)
    return (Path(text).name if Path(text).is_absolute() else text).replace("[", "[[")


def _cited(text: str) -> Methods:
    """Return the paragraph with a citation in the place of each [key], and with users' brackets single again."""
    keys = []

    def citation(found: re.Match[str]) -> str:
        if found["key"] is None:
            return "["
        keys.append(found["key"])
        return f"({phrases.REFERENCES[found['key']][0]})"

    paragraph = re.sub(rf"\[\[|\[(?P<key>{'|'.join(phrases.REFERENCES)})\]", citation, text)
    return Methods(paragraph, sorted({"{}. {}.".format(*phrases.REFERENCES[key]) for key in keys}))


def _head(remaining: _Remaining, results: RunData) -> list[str]:
    """Return the sentences on the head or the group, its conductivities, its grid and its cap."""
    head = remaining.take("head")
    if results.kind == "placement":  # each of its cases has a head
        return remaining.sentence("Voxel heads were solved", {"voxel": "on a grid of {} mm"})
    heads: list[HeadFacts] = results.findings.get("heads", [])
    words = _which_head(head, "voxel" in remaining.left, results)
    details = listed(remaining.phrases(phrases.HEAD))
    sentences = [f"{words}, with {details}." if details else f"{words}."]
    if isinstance(head, list) and "mni152" in head:
        sentences.append(f"{_built_in_heads(results)['mni152'].replace('The head was', 'One was')}.")
    sentences += making_sentences([making for each in heads if (making := each.get("making"))], len(heads))
    for program in dict.fromkeys(each["solved_by"] for each in heads if each["solved_by"]):
        sentences.append(f"The lead field had been solved by {phrases.PROGRAMS[program]}.")
    conductivities = remaining.take("conductivities")
    sentences += _conductivities(heads, conductivities, head if isinstance(head, list) else [head])
    sentences += remaining.phrases({"skull_factor": "The skull's was {} times its usual value."})
    if grids := list(dict.fromkeys(each["grid"] for each in heads if each["grid"])):
        remaining.take("voxel")
        grid = " or ".join(grids)
        sentences.append(f"The quasi-static field was solved in a network of conductances, on a grid of {grid}.")
    sentences += remaining.sentence("The quasi-static field was solved", {"voxel": "on a grid of {} mm"})
    sentences += remaining.phrases(phrases.SITES)
    for axis, arc in remaining.left.pop("cap_shift", ()):
        turn = f"about the {'xyz'[axis]} axis, by {_in_words(arc)} mm of scalp"
        sentences.append(f"All sites were rotated anticlockwise {turn}.")
    if remaining.take("electrodes"):
        sentences.append("The head's electrodes had been chosen in Python, and run.json lists them.")
    if shapes := remaining.phrases(phrases.ELECTRODES):
        sentences.append(f"Electrodes with no size of their own {listed(shapes)}.")
    if conductivities:
        sentences.append("Each electrode carried a uniform current density.")
    return sentences


def _which_head(head: object, is_voxels: bool, results: RunData) -> str:
    """Return the start of a sentence that names the head, or the heads of a group."""
    if isinstance(head, list):
        return f"The heads were {_in_words(head)}"
    if (name := str(head or "sphere")) in phrases.BUILT_IN_HEADS:
        return _built_in_heads(results)[name]
    if any(each.get("making") for each in results.findings.get("heads", [])):
        return f"The head was {_in_words(head)}"
    if any(each["file"] == "head.json" for each in results.inputs):
        return f"The head was {_in_words(head)}, as neurosea's command head had made it (its report has the methods)"
    return f"The head was the {'segmentation' if is_voxels else 'lead field'} in {_in_words(head)}"


def _built_in_heads(results: RunData) -> dict[str, str]:
    """Return the words for the built-in heads. `mni152` was another in the releases that called themselves 0.1.0."""
    is_earlier = _is_earlier(results) or results.versions.get("neurosea") == "0.1.0"
    return phrases.EARLIER_HEADS if is_earlier else phrases.BUILT_IN_HEADS


def _conductivities(heads: list[HeadFacts], recorded: object, names: list[object]) -> list[str]:
    """Return a sentence for each set of conductivities, with its source. Earlier runs have only `recorded`."""
    if not heads:
        return [f"The isotropic conductivities were {_in_words(recorded)} S/m."] if recorded else []
    by_words: dict[str, list[object]] = {}
    for head, name in zip(heads, names, strict=False):
        if tissues := head["tissues"]:
            values = listed(f"{_in_words(each['S_per_m'])} ({_tissue(each)})" for each in tissues)
            by_words.setdefault(f"{values} S/m{_sources(tissues)}", []).append(name)
    if len(by_words) == 1:
        return [f"The isotropic conductivities were {words}." for words in by_words]
    return [f"In {_in_words(own)}, the isotropic conductivities were {words}." for words, own in by_words.items()]


def _tissue(tissue: TissueFacts) -> str:
    return _TISSUES_IN_WORDS.get(tissue["name"]) or _in_words(tissue["name"])


def _sources(tissues: list[TissueFacts]) -> str:
    """Return the end of a sentence that says where conductivities are from; "" if the user gave them all."""
    sources = [phrases.CONDUCTIVITY_SOURCES[key] for key in dict.fromkeys(each["source"] for each in tissues) if key]
    if not sources:
        return ""
    changed = listed(_tissue(each) for each in tissues if not each["source"])
    return f". {f'Except for {changed}, these' if changed else 'These'} were {listed(sources)}"


def _montages(remaining: _Remaining, results: RunData) -> list[str]:
    """Return a sentence on each montage that was given."""
    given = remaining.take("montages")
    if not isinstance(given, dict):
        currents = remaining.take("currents")
        given = {"": currents} if currents else {}
    sentences = []
    for k, (name, currents) in enumerate(given.items()):
        words = f"The montage {_in_words(name)}" if name else "The montage"
        source = _in_words(currents) if isinstance(currents, str) else "given from Python"
        electrodes = _electrodes(results, k)
        if electrodes and (not isinstance(currents, str) or "=" in currents):
            sentences.append(f"{words} was {electrodes}.")
        else:
            origin = f"read from {source}" if isinstance(currents, str) else source
            sentences.append(f"{words} was {origin}{': ' if electrodes else ''}{electrodes}.")
    return sentences


def _electrodes(results: RunData, montage: int) -> str:
    """Return a montage's electrodes as a list, each with its currents. A shape that they all share is said once."""
    montages: list[list[CurrentFacts]] = results.findings.get("currents", [])
    by_electrode: dict[tuple[str, str], list[CurrentFacts]] = {}
    for each in montages[montage] if montages else ():
        by_electrode.setdefault((each["electrode"], each["shape"]), []).append(each)
    shapes = {shape for _, shape in by_electrode}
    strongest = sorted(by_electrode, key=lambda key: -max(abs(each["current_mA"]) for each in by_electrode[key]))
    parts = []
    for name, shape in [key for key in by_electrode if key in strongest[:_MOST_ELECTRODES]]:
        own = by_electrode[name, shape]
        details = [channel_in_words(each) for each in own]
        if len(shapes) > 1:
            details.append(shape)
        if own[0]["position_mm"] and "heads" not in results.tables:
            details.append(f"at {', '.join(str(round(mm)) for mm in own[0]['position_mm'])} mm")
        parts.append(f"{_in_words(name)} ({'; '.join(details)})")
    if weaker := strongest[_MOST_ELECTRODES:]:
        parts.append(f"{len(weaker)} weaker electrodes")
    shared = [f", each {shape}" for shape in shapes if len(shapes) == 1 and shape != UNKNOWN_SHAPE]
    frame = " (positions are in the head's own frame)" if any("; at " in part for part in parts) else ""
    return listed(parts) + "".join(shared) + frame


def _found_montage(results: RunData) -> list[str]:
    """Return the sentences on what a design asked of its targets, where no setting says that, and on its result."""
    sentences = []
    if results.findings.get("is_maximised"):
        quantity = "envelope" if results.settings["method"] == "ti" else "field"
        if results.settings.get("target_polarisation"):
            quantity = "polarisation"
        sentences.append(f"It maximised the target's {quantity} within those limits.")
    if rows := results.tables.get("scenarios"):
        shifts = " The shifts were made in the lowest skull." if any(row["shift_mm"] for row in rows) else ""
        sentences.append(f"That gave {len(rows)} scenarios, the head as modelled among them.{shifts}")
    if "heads" in results.tables:
        sentences.append("One montage was designed for all the heads together.")
    if electrodes := _electrodes(results, 0):
        sentences.append(f"The resulting montage was {electrodes}.")
    return sentences


def _amplitudes(results: RunData) -> list[str]:
    """Return the sentence on what the mA of a sine mean, if there is one."""
    currents = [each for montage in results.findings.get("currents", []) for each in montage]
    if any(each["frequency_Hz"] or each["phase_deg"] is not None for each in currents):
        return ["The currents and fields of sines are amplitudes, from zero to peak."]
    return []


def _doubts(results: RunData) -> list[str]:
    """Return the sentences on people who were left out, and on a peak at a hole. `_head` gives the verdicts."""
    sentences = []
    if count := sum(LEFT_OUT in each for each in results.notes):
        sentences.append(f"{'One person' if count == 1 else f'{count} people'} had been left out of the group.")
    heads = results.findings.get("heads", [])
    if any(VERDICT_IS in each for each in results.notes) and heads and not any(each.get("making") for each in heads):
        sentences.append("Automatic checks had flagged a head as doubtful.")  # whose folder does not tell its making
    if any(AT_A_HOLE in each for each in results.notes):
        sentences.append("A field's peak lay at a hole in the modelled skull, and so may be too high.")
    return sentences


def _region(where: object, may_have_own_atlas: bool) -> str:
    """Return a target or a region to avoid in words, with its atlas if it has one."""
    if isinstance(where, list):
        return f"the position {_in_words([where])} mm"
    if split_mask(where):
        return f"the mask {_in_words(where)}"
    if not names_regions(str(where)):
        return f"the cortex under {_in_words(where)}"
    if names_deep_structure(str(where)):
        return f"{_in_words(where)} of the AAL3 atlas [aal]"
    if may_have_own_atlas:
        return f"{_in_words(where)} of the head's own annotation, or else of the HCP-MMP1 atlas [hcp]"
    common = common_name(split_side(str(where))[1])
    if common is None:
        return f"{_in_words(where)} of the HCP-MMP1 atlas [hcp]"
    areas = f"{'areas' if ' ' in common.mmp else 'area'} {listed(common.mmp.split())}"
    return f"{_in_words(where)}, taken as the {areas} of the HCP-MMP1 atlas [hcp]"


def _targets(remaining: _Remaining) -> list[str]:
    targets = remaining.take("target")
    if not isinstance(targets, list):
        return []
    each = {name: remaining.left.pop(name) for name in (*phrases.TARGET, "direction") if name in remaining.left}
    sentences = []
    for k, where in enumerate(targets[:_MOST_LISTED]):
        own = _Remaining({name: values[k % len(values)] for name, values in each.items()})
        direction = own.left.pop("direction", None)
        parts = [_region(where, remaining.may_have_own_atlas), *own.phrases(phrases.TARGET)]
        along = f", measured along {direction_in_words(direction)}" if direction else ""
        sentences.append(f"{'The target' if len(targets) == 1 else f'Target {k + 1}'} was {', '.join(parts)}{along}.")
    if "radial-in" in each.get("direction", ()):
        sentences.append("The radial-in direction points from a target toward the head's centre.")
    if len(targets) > _MOST_LISTED:
        sentences.append(f"The command names {len(targets) - _MOST_LISTED} more targets.")
    return sentences


def _design(remaining: _Remaining) -> list[str]:
    """Return the sentences on a design's method, limits, placing and robustness."""
    method = remaining.take("method")
    if method is None:
        return []
    settings = listed(remaining.phrases(phrases.METHOD))
    sentences = [f"The currents were designed by the method {phrases.METHODS.get(str(method), _in_words(method))}."]
    sentences += [f"It used {settings}."] if settings else []
    sentences += remaining.sentence("The currents summed to zero, and were limited to", phrases.LIMITS)
    for *where, radius, field in remaining.left.pop("avoid", ()):
        around = f"within {_in_words(radius)} mm of" if radius is not None else "in"
        place = _region(where[0] if len(where) == 1 else where, remaining.may_have_own_atlas)
        sentences.append(f"The RMS field {around} {place} was limited to {_in_words(field)} V/m.")
    sentences += remaining.sentence(
        "The search for the active electrodes stopped after at most", phrases.SEARCH, " or "
    )
    sentences += remaining.sentence("Positions were optimised together with the currents,", phrases.PLACING, ", ")
    for where, radius in remaining.left.pop("bar", ()):
        sentences.append(f"No electrode lay within {_in_words(radius)} mm of {_in_words([where])}.")
    return sentences + remaining.sentence("The design was made robust to", phrases.ROBUST)


def _cells(remaining: _Remaining) -> list[str]:
    population, names, sentences = remaining.take("population"), remaining.take("cells"), []
    if population or names:
        has_own_files = isinstance(names, list) and any(Path(name).suffix for name in names)
        source = "reconstructions" if has_own_files else "Blue Brain reconstructions [morphologies]"
        which = f"The cells were {_in_words(names)}" if names else "The cells were"
        which += f"{',' if names else ''} {source} with myelinated axons [cells] and active channels [channels]."
        sentences.append(which)
    if population:
        sentences.append(
            f"They formed the population {_in_words(population)}, at their layers' depths [layers] and at every spin, "
            "whose response was read from a table for uniform fields."
        )
    sentences += remaining.sentence("The cells", phrases.CELLS) + remaining.phrases(phrases.SEA)
    sentences += remaining.sentence("The stimulus was", phrases.STIMULUS, ", ")
    return sentences + remaining.sentence("The cells were simulated", phrases.SIMULATION, ", ")


def _measures(results: RunData) -> list[str]:
    """Return the definition of each of the report's main measures."""
    defined = {each.words: each.definition for each in RunMeasures(results).main if each.definition}
    sentences = [f"The {words} was {definition}." for words, definition in defined.items()]
    if any(row.get("envelope_peak_V_per_m") is not None for row in summary_rows(results)):
        sentences.append("The envelope was computed from the two channels' fields at each point [ti].")
    if "heads" in results.tables and results.kind != "head":
        sentences.append("Each measure was taken in each head, and is given as their mean ± standard deviation.")
    return sentences


def _study(remaining: _Remaining, kind: str) -> list[str]:
    """Return the sentences on a study and on each of its cases, without the settings that it does not read."""
    cases, unread = remaining.left.pop("cases", []), phrases.UNREAD.get(kind, "").split()
    if not any(case.get("aim") in _WITH_BASELINE for case in cases):
        unread.append("curve")
    if kind == "sweep" and all(case["cells"] for case in cases):
        remaining.left["cells"] = list(dict.fromkeys(cell for case in cases for cell in case["cells"]))
    remaining.drop(unread)
    whole = {name: phrase for name, phrase in phrases.STUDY.items() if name != "cells"}  # which are told of later
    sentences = [f"{phrases.STUDIES[kind]}.", *remaining.sentence("It used", whole, "; ")]
    for case in cases:
        own = _Remaining(case)
        own.drop(unread + _unread_in(case))
        sentences += own.sentence(f"The case {_in_words(own.take('name'))} had", phrases.STUDY, "; ")
        remaining.left |= own.left
    return sentences


def _unread_in(case: Record) -> list[str]:
    """The settings of a case that its other settings make void."""
    unread = ["i_safe_factors"] if case.get("i_safe") else []
    if case.get("aim") in _WITH_BASELINE:
        return [*unread, "overdrive", "offset"]
    unread += ["offset"] if case.get("target") else []
    return [*unread, "baseline_current", *(["overdrive"] if case.get("field") else [])]


def _new_head(remaining: _Remaining, results: RunData) -> list[str]:
    """Return the sentences on how `head` made a head of a scan, or those of a data set."""
    findings, scan = results.findings, _in_words(remaining.take("scan"))
    if "heads" in results.tables:
        remaining.take("tissues")
        return [f"A head was made of each person in {scan}. Their own reports, and those of jobs in them, say how."]
    again = findings.get("made_again", {})
    if findings.get("is_segmented") or again.get("is_scan"):
        steps = EVENED if "verdict" in findings else "segmented by the MultiAxial network [network]"
        sentences = [f"The T1-weighted scan {_in_words(findings.get('source', scan))} was {steps}."]
    else:
        labels = f", with the labels of {phrases.PROGRAMS['simnibs']}" if findings.get("is_from_simnibs") else ""
        sentences = [f"The tissues were those of {scan}{labels}."]
    if again.get("is_mended"):
        sentences.append("The tissues were then edited.")
    if str(findings.get("source")).startswith("DICOM series"):
        sentences.append("It had been converted with dcm2niix [dcm2niix].")
    if "refusal" in findings:
        remaining.drop(["landmarks", "surfaces"])
        return [*sentences, "Those tissues were refused."]
    sentences += [*remaining.sentence("The labels were explained by", {"tissues": "{}"}), REGISTERED]
    landmarks = remaining.phrases({"landmarks": "the landmarks in {}"}) or ["landmarks that the registration found"]
    sentences.append(f"The sites of the 10-05 system [sites] divided arcs of the scalp [arcs], from {landmarks[0]}.")
    if count := findings.get("given_sites"):
        sentences.append(f"They were then moved smoothly onto the {count} sites that came with the tissues.")
    surfaces = remaining.phrases({"surfaces": "those in {}"}) or ["drawn from the tissues"]
    sentences.append(f"The pial and white surfaces were {surfaces[0]}.")
    if "verdict" in findings:
        sentences.append(f'Automatic checks gave the head the verdict "{findings["verdict"]}".')
    return sentences


class Repeat(NamedTuple):
    """The command's words, and the text of the files that it needs in the run's folder, by name.

    It has no words if Python gave a setting that flags cannot.
    """

    words: list[str]
    files: dict[str, str]

    @property
    def text(self) -> str:
        """For a shell, in lines that break between flags."""
        lines = [""]
        for word in map(shlex.quote, self.words):
            if word.startswith("--") and len(lines[-1]) > _WIDTH - 30:
                lines.append(" ")
            lines[-1] += f" {word}"
        return " \\\n".join(lines).strip()


def repeat_of(results: RunData) -> Repeat:
    """Return the command with the settings that were given. What Python gave as an object goes into a file."""
    if results.kind in STUDY_KINDS:
        words = ["neurosea", "study", str(results.folder / "repeat.toml"), *_OUT]
        return Repeat(words, {"repeat.toml": study_as_toml(results.kind, results.settings)})
    settings, repeat = used_settings(results.settings), Repeat(["neurosea", results.kind], {})
    names = ["currents", *settings["given"]]
    if settings.get("with_cells") and not settings.get("population"):  # some flag must ask for cells
        names.append("cells")
    settings = settings | results.findings.get("as_given", {})
    repeat.words.extend([settings["scan"]] if "scan" in settings else [])
    for k, currents in enumerate(settings.get("montages", {}).values(), 1):
        repeat.words.append(_currents(currents, f"repeat_currents_{k}.csv", results, repeat))
    for name in dict.fromkeys(names):
        if name not in _NO_FLAGS and settings.get(name) is not None:
            flags = _flags(name, settings[name], results, repeat)
            if flags is None:
                return Repeat([], {})
            repeat.words.extend(flags)
    repeat.words.extend(_OUT)
    return repeat


def _flags(name: str, value: object, results: RunData, repeat: Repeat) -> list[str] | None:
    """Return the words that give one setting; None if no flags say the same."""
    if isinstance(value, bool):
        if name == "robustness" and not value:
            return None
        needs_flag = not value if name == "shortcuts" else value  # whose flag is --no-shortcuts
        return [flag(name)] if needs_flag else []
    if name == "currents":
        value = _currents(value, "repeat_currents.csv", results, repeat)
    elif name == "cap" and isinstance(value, dict):
        rows = [
            {"name": site, "x_mm": x, "y_mm": y, "z_mm": z} | ({"frame": value["frame"]} if value["frame"] else {})
            for site, (x, y, z) in zip(value["names"], value["_coordinates"], strict=True)
        ]
        value = _written("repeat_cap.csv", table_text(rows), results, repeat)
    elif name in ("points", "directions") and str(value).startswith("an array with"):
        table = "activation" if results.kind == "activate" else next(iter(results.tables))  # which holds them
        value = str(results.folder / f"{table}.csv")
    if name == "using":
        return [flag(name), _typed(value)]
    if not isinstance(value, list):
        return [flag(name), _typed(value)]
    if name in _HARMLESS:
        value = [next(filter(None, value), 0) if each is None else each for each in value]
    if None in value:
        return None
    if name in _REPEATED:
        return [word for each in value for word in (flag(name), _typed(each))]
    return [flag(name), _typed(value)] if all(isinstance(each, int | float) for each in value) else None


def _currents(currents: object, file: str, results: RunData, repeat: Repeat) -> str:
    """Return a montage as the command takes it: its own path, a text such as C3=1,C4=-1, or a new file."""
    if isinstance(currents, dict) and all(name.isalnum() for name in currents):
        return ",".join(f"{name}={as_typed(current)}" for name, current in currents.items())
    if isinstance(currents, dict):
        currents = [{"electrode": name, "current": current} for name, current in currents.items()]
    if isinstance(currents, list):
        return _written(file, table_text(as_table([Current(**row) for row in currents], "")), results, repeat)
    return str(currents)


def _written(name: str, text: str, results: RunData, repeat: Repeat) -> str:
    repeat.files[name] = text
    return str(results.folder / name)


def _typed(value: object) -> str:
    if isinstance(value, list):
        return ",".join(_typed(each) for each in value if each is not None)
    return as_typed(value) if isinstance(value, float) else str(value)
