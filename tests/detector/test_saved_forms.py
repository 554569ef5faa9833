"""A detector as people and their editors save it gives the same arrays as the clean file."""

import codecs
import io
import re

import pytest

from nomadfit.detector.loading import load_detector, parse_detector
from nomadfit.detector.summary import describe
from nomadfit.errors import NomadfitError
from nomadfit.text import open_text

CLEAN = """# 150 µm wires at 5°
name: Zürich
resolution_cm: 0.015
efficiency: 0.97
planes:
  - {view: u, z_cm: 10, stereo_deg: -5}
  - {view: u, z_cm: 20, stereo_deg: -5}
field: {z_cm: [0, 10], bx_tesla: [0.4, 0.5]}
materials:
  foam: {density_g_cm3: 0.1, x0_g_cm2: 40, z_over_a: 0.5, excitation_ev: 70}
density:
  - {material: foam, z_cm: [1, 2]}
"""

ENCODED = {
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "a code page in a comment": "# 5°\n".encode("cp1252") + CLEAN.encode(),
}
TYPED = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "DOS end of file": CLEAN + "\x1a",
    "capital keys": re.sub(r"\w+:", lambda key: key[0].upper(), CLEAN),
    "capital material": CLEAN.replace("material: foam", "material: Foam"),
    "dashes and spaces in keys": CLEAN.replace("z_cm", "z-cm").replace("n_cm", "n cm"),
    "exponent with no point": CLEAN.replace("0.015", "15e-3"),
    "Fortran exponent": CLEAN.replace("0.015", "1.5D-2"),
    "quoted number": CLEAN.replace("0.015", "'0.015'"),
    "leading zero": CLEAN.replace("z_cm: 10", "z_cm: 010"),
    "decimal comma": CLEAN.replace("0.015", "0,015"),
    "percent": CLEAN.replace("0.97", "97 %"),
    "typeset minus": CLEAN.replace("-5", "\u22125"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "tight list": CLEAN.replace("[0, 10]", "[0,10]").replace("[0.4, 0.5]", "[0.4,0.5]"),
    "document markers": f"---\n{CLEAN}...\n---\n",
    "anchor and merge": CLEAN.replace("{view: u, z_cm: 10", "&u {view: u, z_cm: 10").replace(
        "{view: u, z_cm: 20, stereo_deg: -5}", "{<<: *u, z_cm: 20}"
    ),
}
FORMS = ENCODED | {name: text.encode() for name, text in TYPED.items()}


@pytest.mark.parametrize("form", FORMS)
def test_same_as_clean(form, tmp_path):
    (tmp_path / "d.yaml").write_bytes(FORMS[form])
    loaded, clean = load_detector(tmp_path / "d.yaml"), describe(parse_detector(CLEAN, "clean"))
    assert describe(loaded) == clean
    assert describe(parse_detector(loaded.yaml, "stored")) == clean


def test_a_value_in_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "d.yaml").write_bytes(CLEAN.encode("cp1252"))
    with pytest.raises(NomadfitError, match=r"line 2: .* save it as UTF-8"):
        load_detector(tmp_path / "d.yaml")


class Trickle:
    """A pipe that yields one byte at a time."""

    def __init__(self, content):
        self.source = io.BytesIO(content)

    def read(self, size):
        return self.source.read(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_from_a_slow_pipe(encoding):
    assert list(open_text(Trickle("a,µ\r\nb\rc".encode(encoding)), "-")) == ["a,µ\n", "b\n", "c"]


def test_text_is_streamed_and_its_source_left_open():
    source = io.BytesIO(b"row\n" * 1_000_000)
    with open_text(source, "hits.csv") as text:
        assert text.readline() == "row\n"
    assert source.tell() < 500_000


def test_a_bad_byte_names_its_line():
    with pytest.raises(NomadfitError, match=r"hits.csv, line 50001: byte 0xb5"):
        open_text(io.BytesIO(b"row\n" * 50_000 + b"\xb5m\n"), "hits.csv").read()
