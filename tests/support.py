"""What many tests share."""

from pathlib import Path

import numpy as np

import srn

ROOT = Path(__file__).resolve().parent.parent
NETS = ROOT / "nets"


def net_path(name):
    """An example net, or one of the tests' own."""
    return next(path for folder in (NETS, ROOT / "tests" / "nets") if (path := folder / f"{name}.net").exists())


def build(name, **params):
    return srn.load(net_path(name)).build(params)


def assert_right(result, expected, tol=1e-8, reference_error=1e-14):
    """The value is within the tolerance, and its stated error covers the true one."""
    value, error, expected = np.broadcast_arrays(result.value, result.error, np.array(expected, float))
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(value[~finite], expected[~finite])
    gap, size = np.abs(value[finite] - expected[finite]), np.abs(expected[finite])
    assert np.all(gap <= (tol + reference_error) * size + 1e-200), f"{result!r}, expected {expected}"
    assert np.all(gap <= error[finite] + reference_error * size), f"{result!r} does not cover {expected}"
