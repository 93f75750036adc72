"""What a figure calls each of its montages."""

from neurosea.rows import label
from neurosea.stored.data import STUDY_KINDS, RunData


def montage_titles(results: RunData) -> list[str]:
    """A job's one montage needs none."""
    count = len(results.arrays["currents"])
    if "titles" in results.arrays:
        return results.arrays["titles"].tolist()
    if results.kind not in STUDY_KINDS:
        return [""] * count
    titles = []
    for row in results.rows[:count]:
        volume = f": V_Th = {row['v_th_mm3']:,.0f} mm³" if results.kind == "volume" else ""
        titles.append(f"{label(row)}, {row['i_safe_mA']:g} mA × {row['i_total_multiplier']:g}{volume}")
    return titles
