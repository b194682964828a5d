"""Run each benchmark in turn, and print the tables of the manual's benchmarks page."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PLOT = HERE.parent.parent / "docs" / "images" / "convergence.png"
BENCHMARKS = [
    "race.py",
    "regression.py",
    "cliffs.py",
    "paths.py",
    "adelie_paths.py",
    "survival.py",
    "survival.py",
    "folds.py",
    "criteria.py",
    "derivatives.py",
    "scaling.py",
    "images.py",
    "image_scaling.py",
    "whole_jobs.py",
    "ranks.py",
    "startup.py",
    "reading.py",
    "ablation.py",
    "convergence.py",
]


def main():
    failures = 0
    for name in BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        options = ["--out", PLOT] if name == "convergence.py" else []
        failures += bool(subprocess.run([sys.executable, HERE / name, *options]).returncode)
    return failures


if __name__ == "__main__":
    raise SystemExit(main())
