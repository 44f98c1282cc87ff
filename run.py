"""Set up a virtual environment beside this file, and run one of the project's tasks in it.

python run.py example   fit the Palmer penguins
python run.py test      run the tests; further arguments go to pytest
python run.py manual    run the notebooks and the code in the manual, and check installation
python run.py lowest    run a few quick tests with each dependency at its lower bound
python run.py lint      run ruff and mypy
"""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
IS_LOWEST = sys.argv[1:2] == ["lowest"]
ENVIRONMENT = ROOT / (".venv{}.{}".format(*sys.version_info) + "-lowest" * IS_LOWEST)
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

PYTEST = ["-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
QUICK = [  # between them, these use every dependency
    "tests/adapter/test_warnings.py",
    "tests/kernel/test_compilation.py",
    "tests/models/test_estimators.py",
    "tests/models/test_saving.py",
    "tests/posterior/test_plots.py",
    "tests/test_cluster.py",
]
TASKS = {  # the extra that each needs, and its commands
    "example": ("examples", [["examples/penguins.py"]]),
    "test": ("test", [[*PYTEST, "-m", "not manual"]]),
    "manual": ("test", [[*PYTEST[:-1], "load", "-m", "manual"]]),
    "lowest": ("plot,sklearn,dask", [["-m", "pytest", *QUICK]]),
    "lint": (
        "test",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
}


def python(*arguments):
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def lowest_versions(project):
    """A pin for each lower bound in pyproject.toml, and what the quick tests need besides."""
    bounds = re.findall(r'"([a-z][\w-]*)>=([\d.]+)', project.partition("\n[project]")[2])
    return [f"{name}=={version}" for name, version in bounds] + ["pytest"]


def install(extra):
    """Install the package with an extra, unless that was done for this pyproject.toml."""
    stamp, project = ENVIRONMENT / f"{extra}.installed", (ROOT / "pyproject.toml").read_bytes()
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if not stamp.exists() or stamp.read_bytes() != project:
        print(f"Installing into {ENVIRONMENT.name}, which takes a few minutes.", flush=True)
        pins = lowest_versions(project.decode()) if IS_LOWEST else []
        python("-m", "pip", "install", "--quiet", "--editable", f".[{extra}]", *pins)
        stamp.write_bytes(project)


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036  (this file runs before anything is installed)
        sys.exit("pymc-softbart needs Python 3.11 or later.")
    extra, commands = TASKS[sys.argv[1]]
    install(extra)
    for command in commands:
        python(*command, *sys.argv[2:])


if __name__ == "__main__":
    main()
