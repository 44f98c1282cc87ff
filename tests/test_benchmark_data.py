"""The benchmarks' real data keep the rows and folds on which the peers were recorded."""

import numpy as np
import pytest

from benchmarks import datasets


def test_small_set_has_the_recorded_split():
    X, y, X_test, y_test = datasets.fold("diamonds", 0)
    assert (len(X), len(X_test)) == (246, 62)
    assert list(X.select_dtypes("category")) == ["colour", "clarity", "certification"]
    assert np.exp(y_test[0]) == pytest.approx(1302)  # the price of the first stone
    assert (y.sum(), y_test.sum()) == pytest.approx((2029.5557, 507.6393))


def test_large_set_has_the_recorded_split_and_a_true_calendar():
    X, _, X_test, y_test = datasets.fold("electricity", 0)
    assert (len(X), len(X_test)) == (14016, 3504)
    assert y_test.sum() == pytest.approx(5295.0384)
    worked = X.groupby("weekday")["WorkDay"].max()
    assert list(worked) == [1, 1, 1, 0, 0, 1, 1]  # 2014 began on a Wednesday


def test_set_in_no_package_is_skipped_or_read_from_a_folder(tmp_path, capsys):
    assert datasets.available(["ais", "servo"]) == ["ais"]
    assert "Skipping servo" in capsys.readouterr().out
    (tmp_path / "servo.csv").write_text("x,y\n" + "1,2\n" * 10)
    assert datasets.available(["ais", "servo", "wipp"], tmp_path) == ["ais", "servo"]
    assert list(np.bincount(datasets.load("servo", tmp_path)["fold"])) == [2] * 5
