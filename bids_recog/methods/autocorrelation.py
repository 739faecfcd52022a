"""AR(1) noise at scans that lie `gaps` apart: its precision, and the bias of its estimate."""

import numpy as np

_COEFFICIENTS = np.linspace(-0.95, 0.95, 39)


def precision_bands(rho: float, gaps: np.ndarray) -> np.ndarray:
    """The inverse of the correlation matrix, which is tridiagonal, in SciPy's upper band form."""
    carry = np.append(0.0, rho**gaps)
    gain = 1 / (1 - carry**2)
    return np.stack([-carry * gain, gain + np.append((carry**2 * gain)[1:], 0)])


def expected_estimates(basis: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The lag-1 autocorrelation that residuals show, for each of a grid of true coefficients.

    Fitting slow regressors removes slow noise, so it is too low. With R = I − UU′ for the
    design's orthonormal `basis` U, V the noise's correlation, and S holding ½ for successive
    scans, it is tr(RSRV)/n_pairs over tr(RV)/n_scans.
    """
    from scipy.linalg import solveh_banded

    n_scans, halves = len(basis), (gaps == 1)[:, None] / 2
    n_pairs = max(int((gaps == 1).sum()), 1)
    shifted = np.zeros_like(basis)
    shifted[1:] += halves * basis[:-1]
    shifted[:-1] += halves * basis[1:]
    lagged, expected = basis.T @ shifted, []
    for rho in _COEFFICIENTS:
        coloured = solveh_banded(precision_bands(rho, gaps), basis)
        inner = basis.T @ coloured
        products = n_pairs * rho - 2 * np.vdot(shifted, coloured) + np.vdot(lagged, inner)
        expected.append(products / n_pairs * n_scans / max(n_scans - np.trace(inner), 1e-9))
    return np.maximum.accumulate(expected)


def remove_bias(estimates: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The true coefficients at which these `estimates` are the `expected_estimates`."""
    return np.interp(estimates, expected, _COEFFICIENTS)
