"""Run benchmarks, and write their tables into docs/performance.md."""

import argparse
import importlib
import inspect
import re
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
TABLES = (
    "friedman.error",
    "friedman.selection",
    "friedman.sparsity",
    "release.run",
    "friedman.convergence",
    "friedman.speed",
    "large.run",
    "real_data.error",
    "real_data.convergence",
    "families.beside_pymc_bart",
    "families.beside_augmentation",
    "likelihoods.run",
    "hard.run",
    "hazards.real",
    "hazards.crossing",
    "densities.small",
    "densities.large",
    "densities.normal_noise",
    "verdicts.run",
    "sharing.two_outcomes",
    "sharing.likelihoods",
    "sharing.sweep_cost",
    "smoothing.run",
    "centring.run",
    "random_rows.noisy_predictor",
    "random_rows.media_mix",
    "monotone.run",
    "calibration.run",
    "confounding.run",
    "ready_made.run",
    "causal.acic",
    "causal.simulated",
    "causal.coverage",
    "causal.families",
    "causal.second_opinions",
    "panels.simulated",
    "panels.castle",
    "multilevel.coverage",
    "multilevel.lme4",
    "multilevel.beside_bambi",
    "multilevel.mixing",
    "multilevel.many_groups",
    "questions.kept",
    "questions.beside_marginaleffects",
    "shapley.run",
    "scale.growth",
    "scale.boxes",
    "scale.large",
    "scale.startup",
)


def cell(value, column):
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return ""
    if "rhat" in column.lower():
        return f"{value:.3f}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def markdown(table):
    lines = [list(table.columns), ["---"] * table.shape[1]]
    lines += [[cell(v, c) for c, v in row.items()] for row in table.to_dict("records")]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--data", help="folder of the real data sets; without it they are skipped")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    for name in arguments.tables or TABLES:
        module, function = name.split(".")
        run = getattr(importlib.import_module(f"benchmarks.{module}"), function)
        needs_data = "folder" in inspect.signature(run).parameters
        if needs_data and arguments.data is None:
            print(f"{name}: skipped, since --data is not given")
            continue
        text = markdown(run(arguments.data) if needs_data else run())
        print(name, text, sep="\n", flush=True)
        place = re.compile(rf"(?<=<!-- {name} -->\n)(\|.*\n)*")
        PAGE.write_text(place.sub(text, PAGE.read_text(), count=1))


if __name__ == "__main__":
    main()
