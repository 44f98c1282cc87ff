import matplotlib
import pytensor
import pytest

from tests.manual.pages import NEIGHBOURS, ROOT, python_blocks

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def interpreted(interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        yield


@pytest.fixture(scope="session")
def run_page(tmp_path_factory):
    """Run the code in a page of the manual, and return its variables."""

    def run(name):
        assert name in NEIGHBOURS
        variables = {"__name__": "page"}
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path_factory.mktemp("page"))
            exec("\n".join(python_blocks(ROOT / "docs" / name)), variables)
        return variables

    return run
