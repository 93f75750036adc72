"""A table of a segmentation's labels and their conductivities."""

from mrihead.tissues import KINDS, Tissue
from neurosea.checks import suggestion
from neurosea.files.tables import Column, TableFile
from neurosea.settings import File

_LABEL = Column("label", ("label", "tag", "index"), {"": 1.0})
_CONDUCTIVITY = Column(
    "conductivity_S_per_m", ("conductivity", "sigma"), {"sperm": 1.0, "sm": 1.0, "msperm": 1e-3, "msm": 1e-3}
)
_KIND = Column("kind", ("kind",), None)
_SPELLINGS = {"gray": "grey", "scalp": "skin", "skull": "bone"}


def read_tissues(path: File) -> dict[int, Tissue]:
    """A tissue whose kind is not given has the kind ""."""
    table = TableFile(path).table([_LABEL, _CONDUCTIVITY], 255, [_KIND])
    tissues: dict[int, Tissue] = {}
    for row, (label, conductivity, kind) in enumerate(zip(*table.columns, table.texts(_KIND), strict=True)):
        kind = _SPELLINGS.get(kind.lower(), kind.lower())
        if label % 1 or not 1 <= label < 2**16 or label in tissues:
            raise table.refuse(row, f"the label {label:g} is no whole number from 1, or is given twice. Mend it.")
        if kind and kind not in KINDS:
            raise table.refuse(row, f"the kind {kind!r} is not known. {suggestion(kind, KINDS)}")
        if conductivity < 0:
            raise table.refuse(row, f"the conductivity is {conductivity:g} S/m. Give one of at least 0.")
        tissues[int(label)] = Tissue(f"label {label:g}", kind if conductivity else "air", float(conductivity))
    return tissues
