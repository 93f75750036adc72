"""Deep structures, and common names for unions of cortical regions."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from neurosea.rows import Row


class CommonName(NamedTuple):
    """A region of each hemisphere.

    Attributes:
        names: the one to show, and then other ways to say it.
        mmp: its areas in the HCP-MMP1 atlas, whose own names have L_ or R_ in front.
        freesurfer: its nearest regions in FreeSurfer's atlas, for a head that has that one alone.
        aal: for a deep structure, a regular expression for its names in AAL3, without their _L or _R.
    """

    names: tuple[str, ...]
    mmp: str = ""
    freesurfer: str = ""
    aal: str = ""


COMMON_NAMES = (
    CommonName(("M1", "motor cortex", "primary motor cortex"), "4", "precentral"),
    CommonName(("S1", "somatosensory cortex"), "3a 3b 1 2", "postcentral"),
    CommonName(("PMd", "dorsal premotor cortex"), "6a 6d"),
    CommonName(("PMv", "ventral premotor cortex"), "6r 6v"),
    CommonName(("SMA", "supplementary motor area"), "6mp 6ma SCEF"),
    CommonName(("DLPFC", "dorsolateral prefrontal cortex"), "46 9-46d a9-46v p9-46v", "rostralmiddlefrontal"),
    CommonName(("IFG", "inferior frontal gyrus", "Broca"), "44 45", "parsopercularis parstriangularis"),
    CommonName(("orbitofrontal",), "11l 13l 47m 47s OFC pOFC", "lateralorbitofrontal medialorbitofrontal"),
    CommonName(("vmPFC", "ventromedial prefrontal cortex"), "10r 10v s32", "medialorbitofrontal"),
    CommonName(("frontal-pole",), "10d 10pp a10p p10p", "frontalpole"),
    CommonName(
        ("ACC", "anterior cingulate"), "a24 p24 a24pr p24pr 33pr", "rostralanteriorcingulate caudalanteriorcingulate"
    ),
    CommonName(("sgACC", "subgenual cingulate"), "25"),
    CommonName(("insula",), "AAIC AVI MI PoI1 PoI2 Ig", "insula"),
    CommonName(("auditory-cortex",), "A1 MBelt LBelt PBelt", "transversetemporal"),
    CommonName(("visual-cortex",), "V1", "pericalcarine"),
    CommonName(("TPJ", "temporoparietal junction"), "TPOJ1 TPOJ2 TPOJ3 STV PSL"),
    CommonName(("angular-gyrus",), "PGi PGs", "inferiorparietal"),
    CommonName(("supramarginal-gyrus",), "PF PFm PFop PFt", "supramarginal"),
    CommonName(("precuneus",), "7m 7Pm PCV POS2", "precuneus"),
    CommonName(("entorhinal-cortex",), "EC", "entorhinal"),
    CommonName(("hippocampus",), aal="Hippocampus"),
    CommonName(("amygdala",), aal="Amygdala"),
    CommonName(("thalamus",), aal="Thal_.*"),
    CommonName(("striatum",), aal="Caudate|Putamen|N_Acc"),
    CommonName(("caudate", "caudate nucleus"), aal="Caudate"),
    CommonName(("putamen",), aal="Putamen"),
    CommonName(("accumbens", "nucleus accumbens", "NAcc"), aal="N_Acc"),
    CommonName(("pallidum", "globus pallidus"), aal="Pallidum"),
    CommonName(("substantia-nigra",), aal="SN_p."),
    CommonName(("red-nucleus",), aal="Red_N"),
    CommonName(("cerebellum",), aal="Cerebellum_.*"),
)
_SIDES = {"left": "L", "l": "L", "lh": "L", "right": "R", "r": "R", "rh": "R", "both": "LR", "bilateral": "LR"}
_ANY_SIDE = "|".join(_SIDES)


def split_side(text: str) -> tuple[str, str]:
    """The side as "L", "R", "LR" or "", and the rest of a name such as left-M1, L_4 or Hippocampus_R."""
    before = re.fullmatch(rf"(?i)(?P<side>{_ANY_SIDE})[-_. ](?P<rest>.+)", text)
    found = before or re.fullmatch(rf"(?i)(?P<rest>.+)[-_. ](?P<side>{_ANY_SIDE})", text)
    return (_SIDES[found["side"].lower()], found["rest"]) if found else ("", text)


def common_name(word: str) -> CommonName | None:
    """Case, spaces and hyphens are ignored."""
    return next((each for each in COMMON_NAMES if _plain(word) in map(_plain, each.names)), None)


def _plain(word: str) -> str:
    return re.sub(r"[-_ ]", "", word).casefold()


def listed_regions(word: str, atlas_names: Iterable[str]) -> list[Row]:
    """The common names and an atlas's own, as rows of a name and a source, that hold a word in either."""
    rows = []
    for each in COMMON_NAMES:
        aal = each.aal.replace("|", ", ").replace(".*", "*").replace(".", "*")
        source = f"AAL3: {aal}" if aal else f"HCP-MMP1: {each.mmp.replace(' ', ', ')}"
        name = "left-{0}, right-{0}".format(each.names[0])
        rows.append({"name": name, "source": source, "also": ", ".join(each.names[1:])})
    areas = dict.fromkeys(name[2:] for name in atlas_names if name)
    rows += [{"name": f"L_{area}, R_{area}", "source": "HCP-MMP1", "also": ""} for area in areas]
    return [row for row in rows if any(_plain(split_side(word)[1]) in _plain(cell) for cell in row.values())]
