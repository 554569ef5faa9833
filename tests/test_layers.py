"""The packages import only downwards, in the order that the architecture page gives."""

import re
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]


def imports_of(package):
    paths = [*PROJECT.glob(f"nomadfit/{package}/*.py"), *PROJECT.glob(f"nomadfit/{package}.py")]
    found = (re.findall(r"from nomadfit(?:\.| import )(\w+)", path.read_text()) for path in paths)
    return {name for names in found for name in names}


def test_no_package_imports_from_a_later_line():
    table = (PROJECT / "docs/architecture.md").read_text().split("\n\n")[2].splitlines()[2:]
    lines = [re.findall(r"`(\w+)/?`", row.split("|")[1]) for row in table]
    level = {package: number for number, line in enumerate(lines) for package in line}
    present = {
        path.stem for path in (PROJECT / "nomadfit").glob("[a-z]*") if path.suffix != ".typed"
    }
    assert level.keys() == present
    for package, number in level.items():
        assert {name for name in imports_of(package) if level[name] > number} == set(), package


def test_the_simulator_and_the_fit_share_no_formula():
    assert "simulation" not in imports_of("kalman")
    for path in PROJECT.glob("nomadfit/simulation/*.py"):
        shared = re.findall(r"from nomadfit\.((?:physics|kalman)\.\w+)", path.read_text())
        assert set(shared) <= {"physics.particles"}, path
