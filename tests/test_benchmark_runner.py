"""`python -m benchmarks` finds its tables by their markers, and rewrites nothing else."""

import re
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks import report
from benchmarks.__main__ import main


def test_every_marker_names_a_function():
    """By the source, since some modules import peers that the tests do not have."""
    assert "large.run" in report.pages()
    for name in report.pages():
        module, function = name.split(".")
        source = (report.ROOT / "benchmarks" / f"{module}.py").read_text("utf-8")
        assert f"\ndef {function}(" in source, name


def test_run_replaces_its_table_and_stamp_and_outlasts_a_failure(tmp_path, monkeypatch):
    table = pd.DataFrame({"cpu_s": [1234.5], "rhat_max": [1.0], "is_fine": [True]})
    toy = SimpleNamespace(broken=lambda: 1 / 0, works=lambda: table)
    monkeypatch.setitem(sys.modules, "benchmarks.toy", toy)
    monkeypatch.setattr(report, "RESULTS", tmp_path)
    page, kept = tmp_path / "topic.md", "<!-- toy.broken -->\n| old |\n\nMethod.\n\n"
    page.write_text(kept + "<!-- toy.works -->\n\nRemark.\n")
    with pytest.raises(SystemExit, match=r"toy\.broken$"):
        main(["topic"])
    main(["toy.works"])
    stamp = r"<details><summary>Measured at .*, on .*numpy \d.*</details>"
    assert re.sub(stamp, "STAMP", page.read_text()) == kept + (
        "<!-- toy.works -->\n"
        "| CPU seconds | largest R-hat | is fine |\n"
        "| --- | --- | --- |\n"
        "| 1,234 | 1.000 | yes |\n"
        "\nSTAMP\n\nRemark.\n"
    )
