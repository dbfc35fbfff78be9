"""GAL files give the same graph however they were saved, or an error that names the cause."""

import codecs

import libpysal
import numpy as np
import pandas as pd
import pytest

from bstc_sklearn.panel import read_panel

AREAS = ["Cádiz", "Córdoba", "Ibiza", "Málaga"]
TEXT = (
    "0 4 provinces name\nMálaga 2\nCádiz Córdoba\nIbiza 0\n\nCádiz 1\nMálaga\nCórdoba 1\nMálaga\n"
)
EXPECTED = [[0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 0], [1, 1, 0, 0]]


def matrix_of(path, areas=AREAS):
    X = pd.DataFrame({"area": areas})
    layout, _ = read_panel(X, np.zeros(len(X)), unit="area", time=None, adjacency=path)
    return layout.neighbours().toarray().tolist()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "map.gal"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp850",
        "macroman",
    ],
)
def test_encodings_and_line_ends(saved, encoding, line_end):
    assert matrix_of(saved(TEXT.replace("\n", line_end).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("0 4 provinces name", "4"),
        TEXT.replace("\n\n", "\n"),
        TEXT.replace("\n", " \n\n"),
        TEXT.replace(" ", "\t"),
        TEXT.rstrip(),
        TEXT + "\x1a",
        TEXT.upper(),
        TEXT.replace("á", "a\u0301"),
    ],
)
def test_layouts(saved, text):
    assert matrix_of(str(saved(text))) == EXPECTED


@pytest.mark.parametrize(
    ("areas", "encoding"),
    [(["Kraków", "Łódź"], "cp1250"), (["Омск", "Тверь"], "cp1251"), (["大阪", "東京"], "cp932")],
)
def test_the_data_settle_the_code_page(saved, areas, encoding):
    text = "2\n{0} 1\n{1}\n{1} 1\n{0}\n".format(*areas)
    assert matrix_of(saved(text.encode(encoding)), areas) == [[0, 1], [1, 0]]


def test_quoted_ids_may_hold_spaces(saved):
    text = '2\n"La Rioja" 1\nSoria\nSoria 1\n"La Rioja"\n'
    assert matrix_of(saved(text), ["La Rioja", "Soria"]) == [[0, 1], [1, 0]]


def test_a_file_that_libpysal_wrote(tmp_path):
    weights = libpysal.weights.lat2W(3, 4)
    file = libpysal.io.open(str(tmp_path / "grid.gal"), "w")
    file.write(weights)
    file.close()
    assert matrix_of(tmp_path / "grid.gal", range(12)) == weights.full()[0].tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "Line 1 .* number of areas"),
        ("Neighbours of provinces\n" + TEXT, "Line 1 .* number of areas"),
        (TEXT.replace("Ibiza", "La Rioja"), "Line 4 .* 'La Rioja 0'.*double quotes"),
        (TEXT.replace("Málaga 2", "Málaga 3"), "Line 3 .* the 3 neighbours of 'Málaga'"),
        (TEXT.removesuffix("Málaga\n"), "Line 9 .* neighbours of 'Córdoba'"),
        (TEXT.replace("0 4", "0 5"), "declares 5 areas and lists 4"),
        (TEXT.replace("Ibiza", "Cádiz"), "Line 6 .* 'Cádiz' again"),
        (TEXT.replace("Cádiz Córdoba", "Cadis Córdoba"), "'Cadis' as neighbours"),
        (TEXT.encode("hp-roman8"), "not in UTF-8.*'Cádiz'.*Save it as UTF-8"),
        (codecs.BOM_UTF8 + TEXT.encode("cp1252"), "begins as utf-8"),
        (TEXT.encode("utf-16")[:-1], "begins as utf-16"),
        (TEXT.encode("ascii", "replace"), r"lacks 3 areas.*'Cádiz'.*'M\?laga'"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(ValueError, match=cause):
        matrix_of(saved(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.gal"):
        matrix_of(tmp_path / "absent.gal")
