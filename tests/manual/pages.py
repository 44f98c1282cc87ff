"""Turn the code in a page of the manual into a script that samples little."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
NEIGHBOURS = ("bambi.md", "causalpy.md", "neighbours.md")  # tests/neighbours runs these pages
TIMEOUT = 1200  # seconds; enough to compile everything on a busy machine

# A block marked `py` is a fragment, and is not run.
_BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1```", re.MULTILINE | re.DOTALL)

_PREAMBLE = """
import functools

import pymc


def _shrink(sample):
    @functools.wraps(sample)
    def briefly(draws=None, *, tune=None, chains=None, **options):
        chains = min(chains or 2, 2)
        options.update(cores=1, progressbar=False)
        return sample(min(draws or 40, 40), tune=min(tune or 40, 40), chains=chains, **options)

    return briefly


pymc.sample = _shrink(pymc.sample)
"""


def python_blocks(page):
    return [textwrap.dedent(code) for _, code in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def write_script(folder, blocks):
    script = folder / "script.py"
    script.write_text("\n".join([_PREAMBLE, *blocks]), encoding="utf-8")
    return script
