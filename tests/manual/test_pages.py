"""The code in each page of the manual runs, from top to bottom."""

import os
import subprocess
import sys

import pytest

from tests.manual.pages import NEIGHBOURS, README, ROOT, TIMEOUT, python_blocks, write_script

pytestmark = pytest.mark.manual

PAGES = [page for page in [README, *sorted(ROOT.glob("docs/*.md"))] if python_blocks(page)]
PAGES = [page for page in PAGES if page.name not in NEIGHBOURS]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path):
    script = write_script(tmp_path, python_blocks(page))
    environment = os.environ | {"MPLBACKEND": "Agg"}
    subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, timeout=TIMEOUT, check=True
    )
