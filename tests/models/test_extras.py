"""The optional packages stay optional."""

import subprocess
import sys

SCRIPT = """
import sys
import pytest

import pymc_softbart as psb

optional = {"bambi", "causalpy", "formulaic", "h5netcdf", "pymc_extras", "sklearn"}
assert not optional & set(sys.modules)
sys.modules.update(dict.fromkeys(optional))  # as if they were not installed
with pytest.raises(ImportError, match="extra 'models'"):
    psb.Regression("y ~ x", {"y": [1, 2], "x": [1, 2]})
with pytest.raises(ImportError, match="extra 'models'"):
    psb.load("fit.nc")
with pytest.raises(ImportError, match="extra 'sklearn'"):
    psb.SoftBARTRegressor
with pytest.raises(ImportError, match="extra 'bambi'"):
    psb.BambiModel
with pytest.raises(ImportError, match="extra 'causalpy'"):
    psb.CausalPyModel
from pymc_softbart import *

del sys.modules["sklearn"]
assert psb.SoftBARTClassifier().m is None
assert not hasattr(psb, "SoftBARTRanker")
"""


def test_import_needs_no_extra_and_errors_name_it():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
