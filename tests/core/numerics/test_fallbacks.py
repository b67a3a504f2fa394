"""The same answers from a numba or an llvmlite that no longer has what the fast code uses."""

import json

import numpy as np
import pytest

KERNELS = """
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.simd import add_scaled, clear, dot, set_scaled

@part
def combine(rows):
    set_scaled(rows[0], 2, rows[1], 16)
    add_scaled(rows[0], -0.5, rows[2], 24)
    clear(rows[1], 8)

@kernel(allocates=False)
def exercise(rows):
    combine(rows)
    return dot(rows[0], rows[2], 16)
"""
PROGRAM = """
import json, numba, numpy as np
from llvmlite import ir

def refuse(*arguments, **options):
    raise TypeError("no longer supported")

{change}
from navfilter.kernels import exercise
from navfilter.core.numerics.simd import _vectors_work
rows = np.random.default_rng(0).normal(size=(3, 24))
product = exercise(rows)
facts = [False, False]
for signature in getattr(exercise, "signatures", ()):
    facts = [not exercise.overloads[signature].target_context.enable_nrt, _vectors_work()]
print(json.dumps([rows.tolist(), product, *facts]))
"""


@pytest.mark.parametrize(
    ("change", "uncounted", "vectors"),
    [
        pytest.param("", True, True, id="nothing refused"),
        pytest.param("del numba.core.cpu._options_mixin._nrt", False, True, id="no _nrt"),
        pytest.param("ir.VectorType.as_pointer = refuse", True, False, id="no typed pointers"),
        pytest.param(
            "numba.core.registry.cpu_target.target_context.refresh(); numba.extending.intrinsic = refuse",
            True,
            False,
            id="no intrinsics",
        ),
        pytest.param("numba.config.DISABLE_JIT = True", False, False, id="no compiler"),
    ],
)
def test_the_answers_are_numpys(installation, change, uncounted, vectors):
    installation.write("kernels.py", KERNELS)
    out, err = installation.run(PROGRAM.format(change=change))
    rows, product, *fast = json.loads(out)

    expected = np.random.default_rng(0).normal(size=(3, 24))
    expected[0, :16] = 2 * expected[1, :16]
    expected[0] -= expected[2] / 2
    expected[1, :8] = 0
    np.testing.assert_allclose(rows, expected, atol=1e-14)
    assert product == pytest.approx(expected[0, :16] @ expected[2, :16])
    assert (fast, err) == ([uncounted, vectors], [])
