"""The compiled layer keeps to itself, and calls LAPACK rightly."""

import ctypes
import zipfile

import numba
import numpy as np
import pytest
from llvmlite import binding
from support import ROOT

from bstc_sklearn._numerics.jit.compiler import compiled
from bstc_sklearn._numerics.lapack import LOWER, fortran

OTHER_CODE = """
import numba, signal
from numba.core import event

def surroundings():
    settings = {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()}
    return settings, list(event._registered["numba:compile"]), signal.getsignal(signal.SIGINT)

before = surroundings()
import bstc_sklearn, competitors, evaluation
assert surroundings() == before
print(bstc_sklearn.__file__)

names = {}
exec("def f(a, b): return a * b + a - b", names)
print(numba.njit(names["f"])(2, 3), numba.njit(names["f"])(2j, 3))
"""


def test_an_import_from_a_zip_works_and_changes_nothing_for_other_code(python, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for package in ("bstc_sklearn", "competitors", "evaluation"):
            for path in (ROOT / package).rglob("*.py"):
                archive.write(path, path.relative_to(ROOT))
    done = python(OTHER_CODE, tmp_path / "all.zip", bare=False)
    file, results = done.stdout.splitlines()
    assert "all.zip" in file
    assert results == "5 (-3+8j)"
    assert "is compiling" not in done.stderr


def test_a_rename_in_numba_spares_the_import_and_is_explained(python):
    code = """
import numba.core.typing.templates, numba.extending
del numba.core.typing.templates.AttributeTemplate
from bstc_sklearn._numerics.jit import address, compiler
from bstc_sklearn._numerics import lanes, lapack, simd
try:
    compiler.compiled(lambda: 1)()
except RuntimeError as error:
    print(error)
"""
    message = python(code).stdout
    assert f"cannot compile with numba {numba.__version__}" in message
    assert "AttributeTemplate" in message


def test_compiled_code_may_call_compiled_code():
    def adding(step):
        return compiled(lambda x: x + step)

    one, two = adding(1), adding(2)
    assert (one(0), two(0), compiled(lambda x: one(two(x)))(0)) == (1, 2, 3)


def test_lapack_s_status_reaches_the_caller():
    factorise = numba.njit(lambda matrix: fortran("dpotrf", (LOWER, 2, matrix, 2, 0)))
    matrix = np.array([[4.0, 2.0], [2.0, 10.0]])
    assert factorise(matrix) == 0
    np.testing.assert_allclose(np.triu(matrix), [[2, 1], [0, 3]])
    assert factorise(np.array([[1.0, 2.0], [2.0, 1.0]])) == 2  # the minor that is not positive


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_a_library_may_have_integers_of_either_width(integer):
    seen, name = [], f"width_{ctypes.sizeof(integer)}"

    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(integer)] * 3)
    def routine(first, second, status):
        seen.extend([first[0], second[0]])
        status[0] = -4

    binding.add_symbol(f"bstc_{name}", ctypes.cast(routine, ctypes.c_void_p).value)
    assert numba.njit(lambda: fortran(name, (7, -1, 0)))() == -4
    assert seen == [7, -1]
