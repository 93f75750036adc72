"""What tables call the columns of a job's summary."""

# Each column's words and unit, in the order in which they are shown. A target's take its name and its direction.
OF_TARGET = {
    "envelope_V_per_m": ("{name}: mean envelope", "V/m"),
    "envelope_along_V_per_m": ("{name}: mean envelope along {direction}", "V/m"),
    "along_V_per_m": ("{name}: mean field along {direction}", "V/m"),
    "mean_V_per_m": ("{name}: mean |E|", "V/m"),
    "max_V_per_m": ("{name}: largest |E|", "V/m"),
    "soma_mV": ("{name}: mean polarisation of the somata", "mV"),
    "recruitment": ("{name}: share of the cells that fire", ""),
    "drive": ("{name}: drive, where 1 is the threshold", ""),
}
OF_BRAIN = {
    "n_act": ("cells that fire", ""),
    "area_cm2": ("area that fires, of {area_of}", "cm²"),
    "area_decrease_percent": ("its decrease from the first montage", "%"),
    "threshold_mA": ("total current at the target's threshold", "mA"),
    "equal_drive_scale": ("factor on the currents that gives equal drive", ""),
    "equal_drive_area_cm2": ("area that fires at equal drive", "cm²"),
    "equal_drive_decrease_percent": ("its decrease from the first montage", "%"),
    "envelope_grey_p99_9_V_per_m": ("peak envelope in grey matter (99.9th percentile)", "V/m"),
    "envelope_grey_focality_50_cm3": ("focality: grey matter with at least half of that envelope", "cm³"),
    "envelope_grey_focality_50_cm2": ("focality: cortex with at least half of that envelope", "cm²"),
    "envelope_peak_V_per_m": ("largest envelope in the whole brain", "V/m"),
    "envelope_normal_peak_V_per_m": ("largest envelope along the cortex's normal", "V/m"),
    "envelope_focality_50_cm3": ("brain with at least half of the envelope's 99.9th percentile", "cm³"),
    "grey_p99_9_V_per_m": ("peak |E| in grey matter (99.9th percentile)", "V/m"),
    "grey_focality_50_cm3": ("focality: grey matter with at least half of that |E|", "cm³"),
    "grey_focality_50_cm2": ("focality: cortex with at least half of that |E|", "cm²"),
    "peak_V_per_m": ("largest |E| in the whole brain", "V/m"),
    "focality_50_cm3": ("brain with at least half of the 99.9th percentile of |E|", "cm³"),
    "scalp_peak_V_per_m": ("largest |E| in the scalp", "V/m"),
    "n_active": ("electrodes that carry current", ""),
    "max_current_mA": ("largest current through one electrode", "mA"),
    "total_current_mA": ("total current", "mA"),
}
