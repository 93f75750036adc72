"""Run the study in study.toml, load it back from its folder and plot it."""

from pathlib import Path

from experiments import load_results, read_study, run_study
from experiments.figures import plot_decrease

run_study(read_study(Path(__file__).with_name("study.toml")).quick(), "results/own-study")
results = load_results("results/own-study")
plot_decrease(results.rows, measure="cap_area_decrease").figure.savefig("decrease.png")
