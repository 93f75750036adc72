"""What a report says of the job `head`: its sentences, its tables, and how a head was made.

The job's results are of three sorts. A head has the table "measures", a data set has the table "heads", and a scan that
was refused after the network has only the finding "refusal".
"""

from neurosea.formatting import Row, grouped, listed
from neurosea.outputs import MakingFacts, RunData
from neurosea.report.measures import TextTable

_ADVICE = {
    "good": "No check speaks against it. Look at its figures all the same, and give its folder as --head.",
    "check": "Read the warnings and look at its figures before you give its folder as --head.",
    "unfit": "Do not use it as it is: its fields would be wrong. Mend its tissues, or use another scan.",
}
EVENED = (
    "corrected for its bias field with N4 [n4], brought to fixed levels of brightness [levels], and segmented by the "
    "MultiAxial network [network]"
)
REGISTERED = "Grey and white matter were registered to the ICBM152 2009a template [icbm] with DIPY [dipy]."


def head_sentences(results: RunData) -> list[str]:
    """Return the headline, and then the remarks."""
    findings = results.findings
    if "heads" in results.tables:
        return _data_set_sentences(results.tables["heads"])
    if "refusal" in findings:
        return [f"No head is made of {findings['source']}. {findings['refusal']}"]
    tissues = "The tissues are those that were given."
    if again := findings.get("made_again"):
        tissues = (
            f"The tissues are those of the head's folder{', as you have edited them' if again['is_mended'] else ''}."
        )
    elif findings["is_segmented"]:
        tissues = (
            f"The tissues are segmented from the T1. Its brightness varied {findings['bias']:.1f}-fold across the "
            f"brain, and its scalp had {findings['scalp_over_white']:.2f} of white matter's. Both were evened first."
        )
    cortex = "that of the given surfaces" if findings["has_given_surfaces"] else "drawn from the tissues"
    landmarks = (
        "the landmarks of a file" if findings["has_given_landmarks"] else "landmarks that the registration found"
    )
    sites = f"The sites follow arcs of the scalp, from {landmarks}."
    if findings["given_sites"]:
        sites = f"The {findings['given_sites']} sites that came with it are kept, and the others lie between those."
    return [
        f'The head of {findings["source"]} is made, with the verdict "{findings["verdict"]}". '
        f"{_ADVICE[findings['verdict']]}",
        tissues,
        f"The cortex is {cortex}.",
        sites,
        f"Coordinates are in {findings['frame']}.",
    ]


def _data_set_sentences(rows: list[Row]) -> list[str]:
    by_verdict = grouped(rows, "verdict")
    counts = listed(f'{len(by_verdict[verdict])} "{verdict}"' for verdict in _ADVICE if verdict in by_verdict)
    return [
        f"The data set has {len(rows)} {'people' if len(rows) > 1 else 'person'}, with these verdicts: {counts}.",
        "Give this folder as --head, for a group of all those who are not unfit.",
        "Each person's folder has a report.html of its own. Look at it wherever the verdict is not good.",
    ]


def head_tables(results: RunData) -> list[TextTable]:
    """Return the table of a head's measures, or that of a data set's verdicts."""
    if "heads" in results.tables:
        lines = [[row["head"], row["verdict"], row["warnings"] or ""] for row in results.tables["heads"]]
        return [TextTable("The people", ["", "verdict", "why"], lines, has_sentences=True)]
    if "measures" not in results.tables:
        return []
    lines = [
        [
            row["name"],
            f"{row['value']:,.{0 if row['value'] >= 100 else 1 if row['unit'] else 2}f} {row['unit'] or ''}",
            f"{row['low']:g} to {row['high']:g}",
            "" if row["plausible"] else "IMPLAUSIBLE",
        ]
        for row in results.tables["measures"]
    ]
    return [TextTable("The head's measures", ["", "this head", "plausible for an adult", ""], lines)]


def making_sentences(makings: list[MakingFacts], count: int) -> list[str]:
    """Return the methods' sentences on how `head` made some of the `count` heads of another job, and judged them."""
    if not makings:
        return []

    def true_of(some: int, clause: str) -> str:
        return f"{clause[0].upper()}{clause[1:]}." if some == count else f"For {some} of the {count} heads, {clause}."

    versions = listed(dict.fromkeys(each["neurosea"] for each in makings))
    sentences = []
    if scans := sum(each["is_scan"] for each in makings):
        sentences.append(true_of(scans, f"a T1-weighted scan had been {EVENED}"))
    if mended := sum(each["is_mended"] for each in makings):
        sentences.append(true_of(mended, "the tissues had then been edited"))
    sentences.append(REGISTERED)
    if drawn := sum(each["has_drawn_surfaces"] for each in makings):
        sentences.append(true_of(drawn, "the cortex was drawn from the tissues"))
    verdicts = [each["verdict"] for each in makings]
    if count == 1:
        return [*sentences, f'The automatic checks of neurosea {versions} gave it the verdict "{verdicts[0]}".']
    counts = listed(f'"{verdict}" for {verdicts.count(verdict)}' for verdict in _ADVICE if verdict in verdicts)
    return [*sentences, f"The automatic checks of neurosea {versions} gave the verdict {counts} of the heads."]
