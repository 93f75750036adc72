"""The one table of measures, and the tables of a report that show them.

Each measure has its column, its name in words, its unit and its definition here. The headline, the terminal, the
report's tables, the charts and the methods paragraph all take it from here, so it has one name and one value wherever
it is shown. `RunMeasures` chooses the few that answer a run's question. The functions after it make tables as text:
the cells of a study's, and a job's measures and currents.
"""

from collections.abc import Callable, Mapping
from statistics import fmean, median, stdev
from typing import NamedTuple

from neurosea.formatting import Row, grouped, label, rounded, target_column
from neurosea.outputs import CurrentFacts, RunData, TargetFacts, channel_in_words


class Measure(NamedTuple):
    """A column of a job's summary.

    Attributes:
        column: its name in the CSV files. In `OF_TARGET` it lacks the "target_" in front.
        words: its name in a sentence, after "the". A target's may take {direction}.
        unit: that of its values as they are shown. Those in percent are shares of 1 in the files.
        definition: it follows "is" or "was". Measures that the words explain have none.
        target: which target it is of, in words; "" for the whole brain.
    """

    column: str
    words: str
    unit: str
    definition: str = ""
    target: str = ""

    @property
    def name(self) -> str:
        """What a sentence calls it, after "the"."""
        return f"{self.words} in {self.target}" if self.target else self.words

    @property
    def label(self) -> str:
        """What a table or an axis calls it."""
        return f"{self.name}, {self.unit}" if self.unit else self.name

    def values(self, rows: list[Row]) -> list[float]:
        """Return its values in `unit`, from the rows that have one. Mere errors of rounding, such as 5e-17, are 0."""
        factor = 100 if self.unit == "%" and not self.column.endswith("percent") else 1
        return [round(factor * row[self.column], 12) for row in rows if row.get(self.column) is not None]

    def with_unit(self, number: str) -> str:
        """Return a number in words with the unit after it."""
        return f"{number}%" if self.unit == "%" else f"{number} {self.unit}".strip()

    def statement(self, row: Row) -> str:
        """Return a clause such as "the total current is 2 mA", for a row that has a value."""
        (value,) = self.values([row])
        return f"the {self.name} is {self.with_unit(rounded(value))}"


_ENVELOPE = "the size of the two channels' beat in its strongest direction, averaged over the target's points"
_ALONG = "taken at each of the target's points, for a sine as an amplitude, and then averaged"
_PEAK = "the 99.9th percentile of its values there"
_FOCALITY = "the extent of the tissue that gets at least half of the 99.9th percentile (less is more focal)"

# In the order in which they are shown.
OF_TARGET = (
    Measure("envelope_V_per_m", "mean envelope", "V/m", _ENVELOPE),
    Measure("envelope_along_V_per_m", "mean envelope along {direction}", "V/m"),
    Measure("envelope_max_V_per_m", "largest envelope", "V/m"),
    Measure("along_V_per_m", "mean field along {direction}", "V/m", _ALONG),
    Measure(
        "mean_V_per_m",
        "mean |E|",
        "V/m",
        "taken at each of the target's points at its strongest moment, and then averaged",
    ),
    Measure("max_V_per_m", "largest |E|", "V/m"),
    Measure("soma_mV", "mean polarisation of the somata", "mV", "positive for a depolarisation"),
    Measure("recruitment", "share of the cells that fire", "%"),
    Measure("drive", "drive", "", "the currents divided by those at the target's threshold"),
)
OF_BRAIN = (
    Measure("n_act", "number of cells that fire", ""),
    Measure(
        "area_cm2", "area that fires", "cm²", "counted over {area_of}, each place by the share of its cells firing"
    ),
    Measure("area_decrease_percent", "decrease in that area from the first montage", "%"),
    Measure("cap_area_cm2", "area that fires under the cap", "cm²"),
    Measure("rest_area_cm2", "area that fires on the rest of the cortex", "cm²"),
    Measure("threshold_mA", "total current at the target's threshold", "mA"),
    Measure("equal_drive_scale", "factor on the currents that gives equal drive", ""),
    Measure(
        "equal_drive_area_cm2",
        "area that fires at equal drive",
        "cm²",
        "counted over the whole cortex, with the currents scaled to the same drive at the target",
    ),
    Measure("equal_drive_decrease_percent", "decrease in that area from the first montage, at equal drive", "%"),
    Measure("envelope_grey_p99_9_V_per_m", "peak envelope in grey matter", "V/m", _PEAK),
    Measure("envelope_grey_focality_50_cm3", "focality of the envelope in grey matter", "cm³", _FOCALITY),
    Measure("envelope_grey_focality_50_cm2", "focality of the envelope in grey matter", "cm²", _FOCALITY),
    Measure("envelope_peak_V_per_m", "largest envelope in the whole brain", "V/m"),
    Measure("envelope_normal_peak_V_per_m", "largest envelope along the cortex's normal", "V/m"),
    Measure("envelope_focality_50_cm3", "focality of the envelope in the whole brain", "cm³", _FOCALITY),
    Measure("grey_p99_9_V_per_m", "peak |E| in grey matter", "V/m", _PEAK),
    Measure("grey_focality_50_cm3", "focality in grey matter", "cm³", _FOCALITY),
    Measure("grey_focality_50_cm2", "focality in grey matter", "cm²", _FOCALITY),
    Measure("peak_V_per_m", "largest |E| in the whole brain", "V/m"),
    Measure("focality_50_cm3", "focality in the whole brain", "cm³", _FOCALITY),
    Measure("normal_max_V_per_m", "largest field along the cortex's inward normal", "V/m"),
    Measure("scalp_peak_V_per_m", "largest |E| in the scalp", "V/m", "read 2 mm under the skin"),
    Measure("n_active", "number of electrodes that carry current", ""),
    Measure("max_current_mA", "largest current through one electrode", "mA"),
    Measure("total_current_mA", "total current", "mA", "the largest current into the head at any moment"),
)
_OF_WEAKEST = ("drive", "recruitment")  # a design and a comparison have these only for the target that gets least
_FOR_A_DIRECTION = ("hingeplace", "lcmv-e", "cdm", "max-intensity", "wls", "l1l1")  # the methods that aim along one


def summary_rows(results: RunData) -> list[Row]:
    """Return the rows that hold a job's measures: one for each person and montage. A study and a head have none."""
    tables = {} if results.kind == "head" else results.tables
    return tables.get("heads") or tables.get("comparison") or tables.get("summary") or []


class RunMeasures:
    """The measures that one run has, named for its own targets.

    Args:
        rows: those that hold the measures, if they are not the `summary_rows`.

    Attributes:
        of_targets: for each target, its measures by their keys in `OF_TARGET`.
        of_brain: the others, by their columns.
    """

    def __init__(self, results: RunData, rows: list[Row] | None = None) -> None:
        self._rows = summary_rows(results) if rows is None else rows
        self._settings = results.settings
        targets: list[TargetFacts] = results.findings.get("targets", [])
        self.of_targets = [self._of_target(k, target, len(targets)) for k, target in enumerate(targets)]
        area_of = next((row["area_of"] for row in self._rows if row.get("area_of")), "the whole cortex")
        self.of_brain = {
            each.column: each._replace(definition=each.definition.format(area_of=area_of))
            for each in OF_BRAIN
            if each.values(self._rows)
        }

    def _of_target(self, index: int, target: TargetFacts, count: int) -> dict[str, Measure]:
        found = {}
        for each in OF_TARGET:
            whose = f"the target {target['name']}"
            if each.column in _OF_WEAKEST and count > 1 and target_column(1, each.column) not in self._rows[0]:
                whose = "the target that gets least"
            words = each.words.format(direction=target["direction"])
            measure = each._replace(column=target_column(index, each.column), words=words, target=whose)
            if measure.values(self._rows):
                found[each.column] = measure
        return found

    @property
    def every(self) -> list[Measure]:
        """All of them, the targets' first."""
        return [*(each for own in self.of_targets for each in own.values()), *self.of_brain.values()]

    def first_shared(self, among: dict[str, Measure], *keys: str) -> list[Measure]:
        """Return the first of these measures that the rows all have; nothing if there is none.

        A montage without current has no focality, and does not count.
        """
        rows = [row for row in self._rows if row.get("total_current_mA") != 0] or self._rows
        shared = [among[key] for key in keys if key in among and len(among[key].values(rows)) == len(rows)]
        return shared[:1]

    def of_field_in(self, target: dict[str, Measure]) -> list[Measure]:
        """Return the one measure of a target's field that the user asked about: along a direction, if they gave one."""
        settings = self._settings
        if "direction" in settings.get("given", ()) or settings.get("method") in _FOR_A_DIRECTION:
            return self.first_shared(target, "envelope_along_V_per_m", "along_V_per_m")
        return self.first_shared(target, "envelope_V_per_m", "mean_V_per_m")

    def leading_in(self, target: dict[str, Measure]) -> list[Measure]:
        """Return the one measure that says most of a target: what its cells do, if there are any, or its field."""
        return self.first_shared(target, "soma_mV", "recruitment", "drive") or self.of_field_in(target)

    @property
    def peak(self) -> list[Measure]:
        """The measure of the field's peak, or of the envelope's if every montage has one. Grey matter's comes first."""
        of_envelope = ("envelope_grey_p99_9_V_per_m", "envelope_peak_V_per_m")
        return self.first_shared(self.of_brain, *of_envelope, "grey_p99_9_V_per_m", "peak_V_per_m")

    @property
    def focality(self) -> list[Measure]:
        """The measure of focality that goes with that peak."""
        columns = ("grey_focality_50_cm3", "grey_focality_50_cm2", "focality_50_cm3")
        return self.first_shared(self.of_brain, *(f"envelope_{column}" for column in columns), *columns)

    @property
    def area(self) -> list[Measure]:
        """The fairest measure of the cortex that fires, if cells were counted."""
        columns = ("equal_drive_area_cm2", "area_cm2", "cap_area_cm2")
        return [self.of_brain[column] for column in columns if column in self.of_brain][:1]

    @property
    def leading(self) -> list[Measure]:
        """The few that answer the run's question: one for each target, and then what the rest of the brain gets."""
        if "threshold_mA" in self.of_brain:  # each row is scaled to its own threshold, so its drive says nothing more
            return [self.of_brain["threshold_mA"], *self.area]
        of_targets = [each for target in self.of_targets for each in self.leading_in(target)]
        return list(dict.fromkeys([*of_targets, *(self.area or [*self.peak, *self.focality])]))

    @property
    def main(self) -> list[Measure]:
        """Those of the report's first table: the leading ones, and what a reader would ask next."""
        wanted = [*self.leading, *self.peak]
        for target in self.of_targets:
            wanted += self.first_shared(target, "envelope_V_per_m", "mean_V_per_m") + self.of_field_in(target)
            wanted += [target[key] for key in ("recruitment", "drive") if key in target]
        columns = (
            "n_act",
            "area_cm2",
            "equal_drive_decrease_percent",
            "n_active",
            "max_current_mA",
            "total_current_mA",
        )
        wanted += [self.of_brain[column] for column in columns if column in self.of_brain]
        return [each for each in self.every if each in wanted]


CellOfRows = Callable[[list[Row]], object]  # from a group of rows to one cell of a table
_MOST_ELECTRODES = 64  # in the table of currents


class TextTable(NamedTuple):
    """A table whose cells are in words already. If it `has_sentences`, those are in its last column."""

    title: str
    header: list[str]
    rows: list[list[str]]
    has_sentences: bool = False


class Summary(NamedTuple):
    """What a run found: its headline, its tables, and further sentences."""

    answer: str
    tables: list[TextTable]
    remarks: list[str]


def values(rows: list[Row], column: str) -> list[float]:
    """A column's cells that are not empty."""
    return [row[column] for row in rows if row.get(column) is not None]


def middle(numbers: list[float], digits: int = 0) -> str:
    """Return the median with so many decimals; "-" if there are no numbers."""
    return f"{median(numbers):z.{digits}f}" if numbers else "-"


def spread(numbers: list[float], digits: int = 0) -> str:
    """The median, and the range in brackets."""
    if len(numbers) < 2:
        return middle(numbers, digits)
    return f"{middle(numbers, digits)} ({min(numbers):z.{digits}f} to {max(numbers):z.{digits}f})"


def spread_of(column: str, digits: int = 0) -> CellOfRows:
    """Return the function that gives a cell the `spread` of that column."""
    return lambda rows: spread(values(rows, column), digits)


def by_method(title: str, rows: list[Row], group: str, columns: Mapping[str, CellOfRows]) -> TextTable:
    """A table with a line for each method in each group, such as a case."""
    groups = grouped(rows, lambda row: (row[group], label(row)))
    lines = [[*key, *(str(cell(own)) for cell in columns.values())] for key, own in groups.items()]
    return TextTable(title, [group, "method", *columns], lines)


def with_interval(row: Row, column: str) -> str:
    """A percentage with its 95% interval; "" if the row has no interval for that column."""
    stem = column.removesuffix("percent")
    if row.get(f"{stem}low") is None:
        return ""
    return f"{row[column]:z.0f} ({row[f'{stem}low']:z.0f} to {row[f'{stem}high']:z.0f})"


def measures_table(results: RunData, only_main: bool) -> TextTable | None:
    """Return a line for each measure, and a column for each montage. None for a run that measures no montage."""
    tables, rows = results.tables, summary_rows(results)
    if not rows:
        return None
    montages, of_run = grouped(rows, lambda row: row.get("montage")), RunMeasures(results)
    measures = of_run.main if only_main else of_run.every
    header = [name or ("mean ± standard deviation" if "heads" in tables else "value") for name in montages]
    lines = [[each.label, *(_cell(own, each) for own in montages.values())] for each in measures]
    if scenarios := tables.get("scenarios"):
        header = [*(header if "heads" in tables else ["as modelled"]), f"over {len(scenarios)} scenarios"]
        lines = [[*line, _range(each.values(scenarios))] for line, each in zip(lines, measures, strict=True)]
    people = f", over {len(grouped(rows, 'head'))} heads" if "heads" in tables else ""
    return TextTable(("The answer" if only_main else "Every measure") + people, ["", *header], lines)


def _cell(rows: list[Row], measure: Measure) -> str:
    """Return one row's value, or several people's mean and standard deviation."""
    numbers = measure.values(rows)
    if not numbers:
        return "-"
    if len(rows) == 1 and measure.column.endswith("percent"):
        return with_interval(rows[0], measure.column) or f"{numbers[0]:z.0f}"
    return mean_and_deviation(numbers)


def mean_and_deviation(numbers: list[float]) -> str:
    """Return them as in "0.277 ± 0.03"; or their one value, if they are all the same."""
    if min(numbers) == max(numbers):
        return rounded(numbers[0])
    return f"{rounded(fmean(numbers))} ± {rounded(float(f'{stdev(numbers):.2g}'))}"


def _range(numbers: list[float]) -> str:
    return " to ".join(dict.fromkeys([rounded(min(numbers)), rounded(max(numbers))])) if numbers else "-"


def rows_table(title: str, rows: list[Row], results: RunData) -> TextTable:
    """Return a line for each person or scenario, with the leading measures."""
    measures = RunMeasures(results, rows).leading
    lines = [[row_name(row, rows), *(_cell([row], each) for each in measures)] for row in rows]
    return TextTable(title, ["", *(each.label for each in measures)], lines)


def row_name(row: Row, rows: list[Row]) -> str:
    """Return a row's head, scenario and montage, as far as those differ among the rows, and a bad verdict."""
    keys = [key for key in ("head", "scenario", "montage") if any(each.get(key) != row.get(key) for each in rows)]
    name = "; ".join(str(row[key]) for key in keys)
    return f"{name} [{row['verdict']}]" if row.get("verdict") not in (None, "good") else name


def in_order_of_current(currents: list[CurrentFacts]) -> list[CurrentFacts]:
    """Return a montage's currents channel by channel, each from the strongest anode to the strongest cathode."""
    return sorted(currents, key=lambda each: (each["frequency_Hz"] or 0, -round(each["current_mA"], 6)))


def currents_table(results: RunData) -> TextTable | None:
    """Return a line for each electrode that carries current, in each channel of each montage."""
    montages: list[list[CurrentFacts]] = results.findings.get("currents", [])
    names = list(results.settings.get("montages") or [""])
    used = [(name, each) for name, own in zip(names, montages, strict=False) for each in in_order_of_current(own)]
    if not used:
        return None
    shapes, title = {each["shape"] for _, each in used}, f"The {len(used)} currents"
    if len(shapes) == 1:
        title += f"; each electrode is {used[0][1]['shape']}"
    if len(used) > _MOST_ELECTRODES:
        title += f" (the {_MOST_ELECTRODES} strongest)"
        strongest = sorted(used, key=lambda pair: -abs(pair[1]["current_mA"]))[:_MOST_ELECTRODES]
        used = [pair for pair in used if pair in strongest]
    columns = {"montage": [name for name, _ in used]} if len(montages) > 1 else {}
    columns["electrode"] = [each["electrode"] for _, each in used]
    columns["current"] = [channel_in_words(each) for _, each in used]
    if len(shapes) > 1:
        columns["shape"] = [each["shape"] for _, each in used]
    return TextTable(title, list(columns), [list(line) for line in zip(*columns.values(), strict=True)])
