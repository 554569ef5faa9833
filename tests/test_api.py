"""The public interface, and the examples and tables in its manual."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import nomadfit
from tests.cli import support
from tests.cli.support import PROJECT, assert_same
from tests.io.column_tables import updated

in_own_folder, made = support.in_own_folder, support.made
small_calibration = support.small_calibration


def test_the_manual_lists_exactly_the_public_names():
    manual = (PROJECT / "docs/api.md").read_text(encoding="utf-8")
    listed = {
        name
        for row in re.findall(r"^\| (`.*?) \|", manual, re.M)
        for name in re.findall(r"`(\w+)", row)
    }
    assert listed == set(nomadfit.__all__)
    assert all(getattr(nomadfit, name) for name in nomadfit.__all__)
    assert not hasattr(nomadfit, "PathLike")


@pytest.mark.parametrize("page", ["api.md", "files.md"])
def test_the_examples_run(page, made, small_calibration):
    shutil.copy(made("selected"), "selected.h5")
    manual = (PROJECT / "docs" / page).read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", manual, re.S)
    assert examples
    names = {}
    for example in examples:
        exec(example, names)
    if page == "files.md":
        result = nomadfit.read("selected.h5")
        assert names["tracks"]["tagged"].sum() == result["tracks/tagged"].sum()
        assert len(names["hits"]) == len(result["hits/plane"])
        second = slice(*np.cumsum(result["tracks/n_hits"])[:2])
        assert names["events"][1].hits.position.tolist() == result["hits/position"][second].tolist()


def test_the_column_tables_are_current():
    manual = (PROJECT / "docs/files.md").read_text(encoding="utf-8")
    assert manual == updated(manual), "run: python -m tests.io.column_tables"


def test_arrays_fit_like_the_file(made):
    expected = nomadfit.read(made("fit"), ["tracks", "hits"])
    given = [expected[name] for name in ("tracks/n_hits", "hits/plane", "hits/position")]
    assert_same(nomadfit.fit_arrays(*given, side=expected["hits/side"]), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([2], [0, 1], [0.0]), "position has 1 entries"),
        (([2], [0, 132], [0.0, 0.0]), "unknown plane 132"),
        (([1, 2], [[0], [0, 1]], [0.0] * 3), "flat array"),
        (([1.5], [0], [0.0]), "1.5 hits"),
        (([], [], []), "at least one track"),
    ],
)
def test_bad_arrays(given, message):
    with pytest.raises(nomadfit.NomadfitError, match=message):
        nomadfit.fit_arrays(*given)


def test_reading_some_columns(made, capsys):
    path = made("events")
    assert nomadfit.fit(path) == [Path("fit.h5")]
    assert capsys.readouterr().out == ""
    chosen = nomadfit.read("fit.h5", ["truth/tracks", "/tracks/chi2"])
    assert {name.rpartition("/")[0] for name in chosen} == {"truth/tracks", "tracks"}
    assert "tracks/ndf" not in chosen
    with pytest.raises(nomadfit.NomadfitError, match="did you mean tracks/momentum"):
        nomadfit.read("fit.h5", ["tracks/momentun"])
