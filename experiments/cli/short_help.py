"""What -h prints: one screen, with an example for each kind of user. --help lists everything."""

import textwrap
from collections.abc import Mapping

_WIDTH = 80
_UNITS = "Units are mm, mA, mV, V/m, S/m and ms. Each run writes a report.html."
FIRST_STEPS = {
    "tDCS or tACS: the field of two pads": "field --head mni152 --currents C3=2,Fp2=-2 --size 50x70",
    "temporal interference: two pairs for a deep target": "design --head mni152 --cap 10-20 --method ti "
    "--target left-hippocampus --field 0.2 --i-safe 2 --i-total 4",
    "strong pulses: fire a target, and little else": "design --head mni152 --cap 10-20 --method population "
    "--target C3 --i-safe 400 --i-total 1200",
    "a person's own scan: make a head for --head": "head T1.nii.gz --out heads/s01",
    "the HingePlace paper's main study": "c3c4 --quick",
}


def examples_text(examples: Mapping[str, str], command: str = "") -> str:
    """Each purpose as a comment, over its command in lines that break between flags."""
    lines = ["examples:"]
    for purpose, flags in examples.items():
        whole = " ".join(filter(None, ["neurosea", command, flags]))
        joined = whole.replace(" ", "\xa0").replace("\xa0--", " --")
        wrapped = textwrap.wrap(
            joined, _WIDTH - 2, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False
        )
        lines += [f"  # {purpose}", " \\\n".join(wrapped).replace("\xa0", " ")]
    return "\n".join(lines)


def short_help(command: str, summary: str, examples: Mapping[str, str]) -> str:
    """For a command, or with "" for them all."""
    everything = f"neurosea {command} --help lists every flag." if command else "neurosea --help lists every command."
    usage = f"usage: neurosea {command or 'COMMAND'} [flags]"
    return "\n\n".join(
        [usage, textwrap.fill(summary, _WIDTH), examples_text(examples, command), f"{_UNITS}\n{everything}"]
    )
