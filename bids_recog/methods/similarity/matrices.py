"""Small computations on whole similarity matrices. NaN marks a pair without a value."""

import numpy as np


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """The mean over the first axis of the values that are not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def second_order(ratings: np.ndarray) -> np.ndarray:
    """Replace each of (n_items, n_items) ratings by the correlation of the two items' rows.

    A correlation uses the entries that both rows have: without a diagonal, the other items.
    """
    known = np.isfinite(ratings).astype(float)
    x = np.nan_to_num(ratings - np.nanmean(ratings))
    n = known @ known.T
    sums = x @ known.T
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = (x * x) @ known.T - sums**2 / n
        spread[(n < 3) | (spread <= 1e-12 * (x * x).max())] = np.nan
        return (x @ x.T - sums * sums.T / n) / np.sqrt(spread * spread.T)


def intraclass_correlation(ratings: np.ndarray) -> tuple[float, float]:
    """Agreement of one rater, and of the raters' mean: ICC(2,1) and ICC(2,k).

    ratings: (n_targets, n_raters), complete. Raters count as a random sample.
    """
    n, k = ratings.shape
    centred = ratings - ratings.mean()
    by_target, by_rater = centred.mean(axis=1), centred.mean(axis=0)
    targets = k * (by_target**2).sum() / (n - 1)
    raters = n * (by_rater**2).sum() / (k - 1)
    error = ((centred - by_target[:, None] - by_rater) ** 2).sum() / ((n - 1) * (k - 1))
    single = (targets - error) / (targets + (k - 1) * error + k * (raters - error) / n)
    return float(single), float((targets - error) / (targets + (raters - error) / n))


def noise_ceiling(triangles: np.ndarray, ranked: bool = False) -> tuple[float, float]:
    """Bounds on the mean correlation that the true model could reach.

    Each row of (n_participants, n_pairs) is correlated with the mean of the standardised
    rows: without itself for the lower bound, with itself for the upper.
    """
    rows = np.array([_standard(row, ranked) for row in triangles])
    everyone = mean_of_known(rows)
    bounds = [
        [
            _correlation(row, pool, ranked)
            for pool in (mean_of_known(np.delete(rows, index, axis=0)), everyone)
        ]
        for index, row in enumerate(rows)
    ]
    lower, upper = mean_of_known(np.array(bounds))
    return float(lower), float(upper)


def pool_units(matrix: np.ndarray, pairs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Average the entries that count over the units of each group, such as an item's runs.

    matrix, pairs: (n_units, n_units). groups: (n_groups, n_units), true for the members.
    """
    members = groups.astype(float)
    counts = members @ pairs @ members.T
    return members @ np.where(pairs, matrix, 0) @ members.T / np.where(counts > 0, counts, np.nan)


def _standard(row: np.ndarray, ranked: bool) -> np.ndarray:
    from scipy.stats import rankdata

    known = np.isfinite(row)
    # Rounding keeps the ties among means of ranks.
    values = rankdata(row[known].round(12)) if ranked else row[known]
    result = np.full(len(row), np.nan)
    if len(values) > 2 and np.ptp(values) > 0:
        result[known] = (values - values.mean()) / values.std()
    return result


def _correlation(x: np.ndarray, y: np.ndarray, ranked: bool) -> float:
    both = np.isfinite(x) & np.isfinite(y)
    if not both.any():
        return np.nan
    return float(np.mean(_standard(x[both], ranked) * _standard(y[both], ranked)))
