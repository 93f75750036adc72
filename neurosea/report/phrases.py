"""The words of a methods paragraph for each setting, and the works that it cites.

In a phrase, {} stands for the setting's value, and [key] for a citation. A setting with a few known values has a phrase
for each of those, and one under None for any other. An empty phrase says nothing.
"""

Phrases = dict[str, str | dict[object, str]]

# Each work's authors and year, and then where it is.
REFERENCES = {
    "aal": ("Rolls et al. 2020", "NeuroImage 206:116189"),
    "arcs": ("Jurcak, Tsuzuki and Dan 2007", "NeuroImage 34:1600"),
    "cdm": ("Guler et al. 2016", "Journal of Neural Engineering 13:036020"),
    "cells": ("Aberra, Peterchev and Grill 2018", "Journal of Neural Engineering 15:066023"),
    "channels": ("Hay et al. 2011", "PLoS Computational Biology 7:e1002107"),
    "dcm2niix": ("Li et al. 2016", "Journal of Neuroscience Methods 264:47"),
    "levels": ("Nyúl and Udupa 1999", "Magnetic Resonance in Medicine 42:1072"),
    "n4": ("Tustison et al. 2010", "IEEE Transactions on Medical Imaging 29:1310"),
    "dipy": ("Garyfallidis et al. 2014", "Frontiers in Neuroinformatics 8:8"),
    "fsaverage": ("Fischl et al. 1999", "Human Brain Mapping 8:272"),
    "hcp": ("Glasser et al. 2016", "Nature 536:171"),
    "hingeplace": (
        "Goswami and Grover 2025",
        "HingePlace: Harnessing the neural thresholding behavior to optimize Transcranial Electrical Stimulation, "
        "arXiv 2502.01382",
    ),
    "icbm": ("Fonov et al. 2011", "NeuroImage 54:313"),
    "komboz": ("Komboz et al. 2025", "Clinical Neurophysiology Practice, doi 10.1016/j.cnp.2025.10.005"),
    "l1l1": ("Galaz Prieto et al. 2022", "Computer Methods and Programs in Biomedicine 226:107084"),
    "layers": ("Aberra, Wang, Grill and Peterchev 2020", "Brain Stimulation 13:175"),
    "lcmv": ("Dmochowski et al. 2011", "Journal of Neural Engineering 8:046011"),
    "morphologies": ("Markram et al. 2015", "Cell 163:456"),
    "network": ("Birnbaum et al. 2025", "arXiv 2501.18716"),
    "neuron": ("Carnevale and Hines 2006", "The NEURON Book"),
    "roast": ("Huang et al. 2019", "Journal of Neural Engineering 16(5), doi 10.1088/1741-2552/ab208d"),
    "simnibs": ("Thielscher, Antunes and Saturnino 2015", "IEEE EMBS 2015, Milano"),
    "sites": ("Oostenveld and Praamstra 2001", "Clinical Neurophysiology 112:713"),
    "ti": ("Grossman et al. 2017", "Cell 169:1029"),
    "tomio": ("Tomio et al. 2017", "Journal of Neurosurgery 126:1951"),
    "wagner": ("Wagner et al. 2004", "IEEE Transactions on Biomedical Engineering, doi 10.1109/TBME.2004.827925"),
}
# Where default conductivities are from, and the programs whose lead fields and heads are read, by their keys above.
CONDUCTIVITY_SOURCES = {
    "hingeplace": "those of the HingePlace paper [hingeplace]",
    "roast": "the defaults of ROAST [roast]",
    "simnibs": "the defaults of SimNIBS [simnibs], which mostly follow one source [wagner]",
}
PROGRAMS = {"roast": "ROAST [roast]", "simnibs": "SimNIBS [simnibs]"}

BUILT_IN_HEADS = {
    "sphere": "The head was a set of concentric spheres",
    "mni152": "The head was the built-in mni152, made of the ICBM152 2009a template [icbm], an average cortex [hcp], "
    "and the skull and scalp of FreeSurfer's fsaverage [fsaverage], made symmetric and at least 6 and 7 mm thick",
}
EARLIER_HEADS = BUILT_IN_HEADS | {"mni152": "The head was that release's mni152, made of the ICBM152 template [icbm]"}
HEAD: Phrases = {
    "radii": "outer radii of {} mm from the brain outward",
    "tissues": "the tissues of {}",
    "surfaces": "the cortical surfaces in {}",
}
SITES: Phrases = {
    "cap": {
        **{name: f"The sites were those of the {name} system [sites]." for name in ("10-20", "10-10", "10-05")},
        **{name: f"The sites were those of the cap {name} [hingeplace]." for name in ("grid21", "ring36")},
        None: "The sites were those in {}.",
    },
    "reach": "The cap kept the sites within {} mm of Cz.",
    "using": "Only the sites {} could carry current.",
}
ELECTRODES: Phrases = {"size": "were {} mm in size", "disc_radius": "were discs with a radius of {} mm"}
TARGET: Phrases = {
    "space": {"mni": "in MNI space", "head": "in the head's own space"},
    "radius": "with a radius of {} mm",
    "field": "asked to get {} V/m",
    "target_polarisation": "asked to get a somatic polarisation of {} mV",
}
METHODS = {
    "hingeplace": "HingePlace [hingeplace], which minimises the off-target field beyond a tolerance",
    "lcmv-e": "LCMV-E, or extended linearly constrained minimum variance [lcmv], which minimises the off-target energy",
    "cdm": "cdm, or constrained directional maximisation [cdm]",
    "max-intensity": "max-intensity, which maximises the target's field along its direction [lcmv]",
    "wls": "wls, or weighted least squares [lcmv]",
    "l1l1": "l1l1, an L1-norm fit with an L1-norm penalty [l1l1]",
    "magnitude": "magnitude, which maximises the target's mean field strength",
    "cell-aware": "cell-aware, which minimises the area in which simulated cells fire",
    "population": "population, which minimises the area of cortex in which the population fires",
    "ti": "ti, which shapes the envelope of two interfering channels [ti]",
}
METHOD: Phrases = {
    "p": "an exponent of {}",
    "tolerance": "a tolerance of {} {unit}",
    "negative_tolerance": "a tolerance of {} {unit} below zero",
    "alpha": {"automatic": "the off-target energy of LCMV-E as its bound", None: "alpha = {}"},
    "epsilon": "epsilon = {}",
    "weight": "a weight of {} on the target's error",
    "recruit": "a share of {} of the target's cells to fire",
    "drive": "a drive of {}",
    "channels": "two {} of electrodes",
    "frequencies": "frequencies of {} Hz",
    "off_target": {
        "ring": "a ring around each target as the off-target region",
        None: "the rest of the {} as the off-target region",
    },
    "components": {"xyz": "all three components (xyz) of its field", "radial": "the radial component of its field"},
    "solver": "the solver {}",
}
LIMITS: Phrases = {
    "i_safe": "{} mA through each electrode",
    "i_total": "{} mA in total",
    "l2": "an L2 norm of {} mA",
    "max_active": "{} active electrodes",
    "max_angle": "{}° between the target's mean field and its direction",
    "scalp_peak": "{} V/m in the scalp",
    "round": "whole steps of {} mA",
}
SEARCH: Phrases = {"max_solves": "{} solves", "time_limit": "{} s"}
PLACING: Phrases = {
    "place": "for at most {} electrodes",
    "min_gap": "with at least {} mm between their rims",
    "snap": "and then moved to the nearest sites of {}",
}
ROBUST: Phrases = {"skull_range": "skulls of {} S/m", "misplacement": "shifts of the whole montage by {} mm"}
CELLS: Phrases = {
    "species": {"none": "kept their size (species none)", None: "were scaled to an adult {}'s size"},
    "biophysics": {"automatic": "had the channel densities of their layer", None: "had the channel densities of {}"},
    "pia_axis": {"automatic": "", None: "had the axis {} of their files toward the pia"},
    "main_axon": {"cut": "kept the cut end of the main axon", None: "had the main axon's cut end {}"},
    "spin": {"aligned": "were aligned in their spin", None: "had a {} spin about their own axis"},
    "soma_radius": "had their somata {} mm from the centre",
    "placement": {"upright": "stood upright", None: "were turned as in the {} code of HingePlace"},
}
SEA: Phrases = {
    "sea_size": "The sea had {} cells.",
    "whole_cortex": {True: "The sea was spread over the whole cortex.", False: ""},
}
STIMULUS: Phrases = {
    "pulse": {"monophasic": "monophasic", "biphasic": "biphasic", "sine": "a sine", None: "the waveform in {}"},
    "pulse_width": "with phases of {} ms",
    "frequency": {0: "steady (0 Hz)", None: "at a frequency of {} Hz"},
    "duration": "lasting {} ms",
    "train": "in a train of {} pulses",
    "rate": "at {} Hz",
}
SIMULATION: Phrases = {
    "engine": {
        "fast": "with neurosea's fast cable solver, which is tested against NEURON [neuron]",
        "neuron": "in NEURON [neuron] itself (the engine neuron)",
    },
    "dt": "in time steps of {} ms",
    "shortcuts": {True: "", False: "to the end of every trial and in double precision"},
    "spike": {
        "automatic": "counting a spike at the soma wherever it follows the axon",
        None: "counting spikes at the {}",
    },
}
SENTENCES: Phrases = {
    "thresholds": {True: "Each cell's threshold was found by bisection.", False: ""},
    "polarisation": {True: "Polarisation was the cells' linear response about their resting state.", False: ""},
    "strength_duration": {True: "The lowest threshold was also found for a range of pulse widths.", False: ""},
    "robustness": {
        True: "Cells were counted again with the skull's conductivity changed by 30% and the cap shifted by 2 mm.",
        False: "",
    },
    "points": "Values were found at the points of {}.",
    "directions": "The field's directions were those of {}.",
    "preset": {"default": "", None: "Other defaults were those of the preset {}."},
    "seed": "Whatever was drawn at random had the seed {}.",
}

STUDIES = {
    "sweep": "The study compared HingePlace [hingeplace] with LCMV-E [lcmv] by the cells that fire",
    "benchmark": "The study compared HingePlace [hingeplace], LCMV-E [lcmv] and other methods at equal drive",
    "equivalence": "The study compared the currents of CDM [cdm] with those of LCMV-E [lcmv], and those of L1L1 [l1l1] "
    "with those of HingePlace [hingeplace]",
    "volume": "The study compared HingePlace [hingeplace] with LCMV-E [lcmv] by the off-target volume over a threshold",
    "cortex": "The study compared designs for a population with LCMV-E [lcmv] and HingePlace [hingeplace], on cells "
    "[layers] that they were not designed on",
    "placement": "The study compared placed electrodes with a cap's, for LCMV-E [lcmv] and for a population, on cells "
    "[layers] that they were not designed on",
}
# The settings of a study or of one of its cases.
STUDY: Phrases = {
    "head": "the head {}",
    "cap": "the cap {}",
    "aim": "the aim {}",
    "target": "the target at x, y and z = {} mm",
    "targets": "targets whose x, y, z and radius were {} mm",
    "place": "a place of the kind {}",
    "offset": "an offset from the vertex of {} mm",
    "offsets": "targets at offsets from the vertex of {} mm",
    "shell": "targets {} mm from the centre",
    "target_radius": "a target radius of {} mm",
    "radius": "a target radius of {} mm",
    "direction": "the direction {}",
    "field": "a field of {} V/m",
    "baseline_current": "a baseline current of {} mA",
    "baseline_currents": "baseline currents of {} mA",
    "overdrive": "a field of {} times the threshold",
    "drive": "a drive of {}",
    "drives": "drives of {}",
    "recruit": "a share of {} of the target's cells to fire",
    "halves": "the two sets of cells {}",
    "cells": "the cells {}",
    "populations": "the populations {}",
    "rectangle_x": "cells between x = {} mm",
    "rectangle_y": "between y = {} mm",
    "cap_density": "a density of {} per mm² for the cells near the target in the whole cap's count",
    "i_safe": "limits for each electrode of {} mA",
    "i_safe_factors": "limits for each electrode of {} times the least feasible",
    "headroom": "a limit for each electrode of {} times the least feasible",
    "multiplier": "a total current of {} times that limit",
    "multipliers": "total currents of {} times the limit for each electrode",
    "limits": "pairs of a factor on the least feasible limit and a multiple of that for the total of {}",
    "counts": "at most {} electrodes",
    "compared_at": "a comparison at {} electrodes",
    "min_gap": "at least {} mm between rims",
    "exponents": "HingePlace exponents of {}",
    "triples": "{} random triples of tolerances in each tuning",
    "tune_at": "tuning at limit number {}",
    "tune_multiplier": "a total of {} times that limit in the tuning",
    "tolerance": "a tolerance of {} V/m",
    "tolerances": "tolerances of {} times the target's field",
    "linear_tolerances": "tolerances of {} V/m for an exponent of 1",
    "power_tolerances": "tolerances of {} V/m for higher exponents",
    "alphas": "alphas of {}",
    "epsilons": "epsilons of {}",
    "off_target": "an off-target ring between {} mm",
    "spacing": "points {} mm apart",
    "threshold": "a threshold of {} times the target's field",
    "near": "every voxel within {} mm of a target",
    "far_shares": "shares of {} of the far voxels",
    "skulls": "skulls of {} times the model's conductivity",
    "curve": "an input-output curve at {} mA",
    "neuron_trials": "{} trials repeated in NEURON [neuron]",
    "l1l1": {True: "the method L1L1 [l1l1] too", False: ""},
    "cell_aware": {True: "the cell-aware method too", False: ""},
    "robust": {True: "robust designs too", False: ""},
    "both_rules": {True: "a second tuning in which a silent target may win", False: ""},
}
# What a kind of study has in its description and does not read.
UNREAD = {
    "benchmark": "spin i_safe i_safe_factors multipliers tune_at tune_multiplier",
    "equivalence": "seed soma_radius cells species biophysics pia_axis spin placement pulse pulse_width dt engine "
    "shortcuts spike main_axon",
}
