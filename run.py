"""Set up a virtual environment beside this file, and run one of the project's tasks in it.

python run.py example     fit the Palmer penguins
python run.py test        run the quick tests; further arguments go to pytest
python run.py statistics  run the long statistical tests: exactness, mixing, recovery
python run.py calibration check posteriors against truths that are drawn from the prior
python run.py manual      run the notebooks and the code in the manual, and check installation
python run.py site        build the manual as a site in build/site, and check it
python run.py lowest      run a few quick tests with each dependency at its lower bound
python run.py neighbours  test with pymc-extras, and with Bambi (on Python 3.11, with CausalPy)
python run.py lint        run ruff and mypy
"""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TASK = sys.argv[1] if len(sys.argv) > 1 else None
SUFFIX = f"-{TASK}" if TASK in ("lowest", "neighbours") else ""  # these hold other versions back
ENVIRONMENT = ROOT / (".venv{}.{}".format(*sys.version_info) + SUFFIX)
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

PYTEST = ["-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist"]
CALIBRATION = "tests/end_to_end/test_calibration.py"
SPHINX = ["-m", "sphinx", "--quiet", "--fresh-env", "--fail-on-warning", "--conf-dir", "docs/site"]
QUICK = [  # between them, these use every dependency
    "tests/adapter/test_warnings.py",
    "tests/kernel/test_compilation.py",
    "tests/models/test_estimators.py",
    "tests/models/test_saving.py",
    "tests/posterior/test_plots.py",
    "tests/test_cluster.py",
    "tests/test_progress.py",
]
# Bambi needs PyMC 6, and so Python 3.12; CausalPy needs PyMC 5.
PRESENT, ABSENT = ("causalpy", "bambi") if sys.version_info < (3, 12) else ("bambi", "causalpy")
TASKS = {  # the extra that each needs, and its commands
    "example": ("examples", [["examples/penguins.py"]]),
    "test": ("test", [[*PYTEST, "loadfile", "-m", "not manual and not statistical"]]),
    "statistics": ("test", [[*PYTEST, "loadgroup", "-m", "statistical", "--ignore", CALIBRATION]]),
    "calibration": ("test", [[*PYTEST, "loadgroup", CALIBRATION]]),
    "manual": ("test", [[*PYTEST, "load", "-m", "manual"]]),
    "site": (
        "site",
        [
            [*SPHINX, "--doctree-dir", "build/doctrees", ".", "build/site"],
            ["-m", "pytest", "--quiet", "tests/site"],
        ],
    ),
    "lowest": ("plot,sklearn,dask", [["-m", "pytest", "-m", "not manual", *QUICK]]),
    "neighbours": (
        f"neighbours,{PRESENT}",
        [["-m", "pytest", "tests/neighbours", f"--ignore=tests/neighbours/test_{ABSENT}.py"]],
    ),
    "lint": (
        "test",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
}


def python(*arguments):
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def lowest_versions(project):
    """Arguments of pip: whatever it installs stays at its lower bound in pyproject.toml."""
    bounds = re.findall(r'"([a-z][\w-]*)>=([\d.]+)', project.partition("\n[project]")[2])
    constraints = ENVIRONMENT / "lowest.txt"
    constraints.write_text("".join(f"{name}=={version}\n" for name, version in bounds))
    return ["--constraint", constraints, "pytest"]


def install(extra):
    """Install the package with an extra, unless that was done for this pyproject.toml."""
    stamp, project = ENVIRONMENT / f"{extra}.installed", (ROOT / "pyproject.toml").read_bytes()
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if not stamp.exists() or stamp.read_bytes() != project:
        print(f"Installing into {ENVIRONMENT.name}, which takes a few minutes.", flush=True)
        options = lowest_versions(project.decode()) if TASK == "lowest" else []
        options.append("--no-compile")  # a run imports few of the modules that pip would compile
        python("-m", "pip", "install", "--quiet", "--editable", f".[{extra}]", *options)
        stamp.write_bytes(project)


def main():
    if TASK not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036  (this file runs before anything is installed)
        sys.exit("pymc-softbart needs Python 3.11 or later.")
    extra, commands = TASKS[TASK]
    install(extra)
    for command in commands:
        python(*command, *sys.argv[2:])


if __name__ == "__main__":
    main()
