"""The built site is whole, and needs no network. `python run.py site` builds it first."""

import inspect
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

import pymc_softbart as psb
from pymc_softbart.models.fit import Fit
from pymc_softbart.models.model import Model
from pymc_softbart.posterior.diagnose import Diagnosis

SITE = Path(__file__).resolve().parents[2] / "build" / "site"
# Only PyMC calls the methods of the step.
CLASSES = [
    *(getattr(psb, name) for name in psb.__all__ if name != "SoftBARTStep"),
    *(psb.SoftBARTClassifier, psb.SoftBARTRegressor, Diagnosis, Fit, *Fit.__subclasses__()),
]


@pytest.fixture(scope="module")
def pages():
    found = {path: BeautifulSoup(path.read_bytes(), "html.parser") for path in SITE.rglob("*.html")}
    assert SITE / "index.html" in found
    return found


def public_members(cls):
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = vars(owner)[name]
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isfunction(function) and function.__module__.startswith(psb.__name__)
        is_internal = name.startswith("_") or (issubclass(cls, Model) and name in vars(Model))
        if is_ours and not is_internal:
            yield f"{cls.__name__}.{name}"


def test_reference_describes_every_public_name_and_method(pages):
    described = {
        re.sub(r"^pymc_softbart\.([a-z_]+\.)*", "", entry["id"])
        for entry in pages[SITE / "docs" / "api.html"].select("dl.py > dt[id]")
        if entry.find_next_sibling("dd").find("p", recursive=False)
    }
    members = {name for cls in filter(inspect.isclass, CLASSES) for name in public_members(cls)}
    assert {"Fit.predict", "Forest.sigma", "Regression.fit"} <= members
    assert not {*psb.__all__, *psb._OPTIONAL, "Fit", "Diagnosis", *members} - described
    assert not {"EventStudy.recipe", "Regression.rows", "SoftBARTStep.learned"} & described


def test_links_lead_to_files_and_anchors_of_the_site(pages):
    anchors = {path: {tag["id"] for tag in page.select("[id]")} for path, page in pages.items()}
    broken = []
    for path, page in pages.items():
        for link in {urlsplit(tag["href"]) for tag in page.select("a[href]")}:
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            is_there = (
                link.fragment in anchors.get(target, ()) if link.fragment else target.is_file()
            )
            if not (link.scheme or is_there):
                broken.append((path.name, link.geturl()))
    assert not broken


def test_nothing_is_loaded_from_a_network(pages):
    for path, page in pages.items():
        for tag in page.select("[src], link[rel=stylesheet]"):
            address = urlsplit(tag.get("src") or tag["href"])
            assert not address.netloc and (path.parent / address.path).is_file(), (path, address)
    for sheet in SITE.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", sheet.read_text("utf-8"))
