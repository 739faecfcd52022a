"""The searchlight kernel for logistic and ridge regression.

It minimises  Σ_i s_i·loss(z_i, t_i) + ½ Σ_j λ_j·w_j²,  z = X·w,  where the loss is
log(1 + exp(−2·t·z)) for targets t = ±½, or ½(z − t)².

Directions are conjugate gradients, preconditioned by a factorised Hessian. The Hessian is
renewed, which makes the step a true Newton step, whenever progress slows. Each fold starts from
the solution and the Hessian of the first training set. The problem is strictly convex, so the
start changes the number of steps and not the answer.
"""

from typing import Any, NamedTuple

import numpy as np

from bids_recog.methods.classifiers import algebra
from bids_recog.methods.classifiers.algebra import part
from bids_recog.methods.classifiers.lanes import (
    N_LANES,
    anywhere,
    empty_lanes,
    floor,
    lanes,
    larger,
    load,
    power_of_two,
    store,
    where,
)
from bids_recog.methods.jit import kernel

# A fit ends with a step that moves no decision value, of a training or a test sample, by more
# than this share of the largest one.
TOLERANCE = 3e-5
ROUGH_TOLERANCE = 0.1
MOST_STEPS = 60
LEAST_PIVOT = 1e-4
# Under a huge penalty, smaller decision values drown in the rounding of outputs near ½.
LEAST_DECISION = 5e-4
SLOW = 0.6
TINY = 1e-35


class Workspace(NamedTuple):
    """Scratch arrays, one value a lane: `x` and the matrices, then by feature, then by sample."""

    x: np.ndarray
    first_factor: np.ndarray
    own_factor: np.ndarray
    w: np.ndarray
    first_w: np.ndarray
    gradient: np.ndarray
    newton: np.ndarray
    direction: np.ndarray
    z: np.ndarray
    first_z: np.ndarray
    dz: np.ndarray
    residual: np.ndarray
    curvature: np.ndarray


def fit_lanes(
    voxels: np.ndarray,
    members: np.ndarray,
    targets: np.ndarray,
    sample_weights: np.ndarray,
    tested_in: np.ndarray,
    penalty: float,
    logistic: bool,
    intercept: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit each sphere to each output's targets, on each training set.

    voxels (n_voxels, n_samples); members (n_spheres, size); targets (n_outputs, n_samples);
    sample_weights (n_outputs, n_sets, n_samples), 0 outside a training set; tested_in
    (n_samples,), the set whose fit decides each sample.

    Returns decision values (n_outputs, n_samples, n_spheres), the first set's coefficients
    (n_outputs, size + 1, n_spheres) with the intercept last, and which spheres converged.
    """
    n_spheres, size = members.shape
    n_outputs, n_samples = targets.shape
    n_features, n_groups = (size + 4) // 4 * 4, -(-n_spheres // N_LANES)
    work = Workspace(
        empty_lanes(n_features, n_samples),
        *empty_lanes(2, n_features, n_features),
        *empty_lanes(5, n_features),
        *empty_lanes(5, n_samples),
    )
    penalties = np.full(n_features, penalty, np.float32)
    if intercept:
        work.x[size], penalties[size] = 1, 0
    decisions = empty_lanes(n_outputs, n_samples, n_groups)
    coefficients = empty_lanes(n_outputs, size + 1, n_groups)
    failures = empty_lanes(n_groups)
    trained = sample_weights[0] > 0
    _fit_groups(
        np.ascontiguousarray(voxels, np.float32),
        np.ascontiguousarray(members, np.int32),
        np.ascontiguousarray(targets, np.float32),
        np.ascontiguousarray(sample_weights, np.float32),
        np.argsort(~trained, axis=1, kind="stable"),
        trained.sum(axis=1),
        np.ascontiguousarray(tested_in, np.intp),
        penalties,
        logistic,
        work,
        (decisions, coefficients, failures),
    )
    return (
        decisions.reshape(n_outputs, n_samples, -1)[..., :n_spheres],
        coefficients.reshape(n_outputs, size + 1, -1)[..., :n_spheres],
        failures.ravel()[:n_spheres] == 0,
    )


@kernel(_nrt=False)
def _fit_groups(
    voxels: np.ndarray,
    members: np.ndarray,
    targets: np.ndarray,
    sample_weights: np.ndarray,
    rows: np.ndarray,
    n_rows: np.ndarray,
    tested_in: np.ndarray,
    penalties: np.ndarray,
    logistic: bool,
    work: Workspace,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    decisions, coefficients, failures = results
    for group in range(len(failures)):
        algebra.gather(voxels, members, group * N_LANES, work.x)
        for output in range(len(targets)):
            for j in range(len(work.w)):
                store(work.first_w, j, 0.0)
            for i in range(len(work.z)):
                store(work.first_z, i, 0.0)
            # Pass -1 comes near the first solution, so that the Hessian kept suits every fold.
            for turn in range(-1, len(rows)):
                fold = max(turn, 0)
                algebra.copy(work.first_w, work.w)
                algebra.copy(work.first_z, work.z)
                loss = (rows[fold, : n_rows[fold]], targets[output], sample_weights[output, fold])
                tolerance = ROUGH_TOLERANCE if turn < 0 else TOLERANCE
                solved = _minimise(loss, penalties, logistic, tolerance, turn <= 0, work)
                if turn <= 0:
                    algebra.copy(work.w, work.first_w)
                    algebra.copy(work.z, work.first_z)
                if turn >= 0:
                    store(failures, group, where(solved, load(failures, group), 1.0))
                    for i in range(len(tested_in)):
                        if tested_in[i] == fold:
                            store(decisions, (output, i, group), load(work.z, i))
            for j in range(coefficients.shape[1]):
                store(coefficients, (output, j, group), load(work.first_w, j))


@part
def _minimise(
    loss: Any, penalties: np.ndarray, logistic: bool, tolerance: float, first: bool, work: Workspace
) -> Any:
    """Improve `work.w` and `work.z` in place; returns the lanes that converged."""
    rows, factor, renew, age = loss[0], work.first_factor, first, 0
    sound = lanes(1.0) > 0.0
    done = ~sound
    last_move = last_product = largest = lanes(np.inf)
    algebra.copy(work.z, work.dz)
    _evaluate(loss, logistic, lanes(0.0), work)
    for _ in range(MOST_STEPS):
        if renew:
            factor = work.first_factor if first else work.own_factor
            algebra.gram(work.x, rows, work.curvature, factor)
            for j in range(len(factor)):
                store(factor, (j, j), load(factor, (j, j)) + penalties[j])
            sound, age = algebra.factorise(factor, LEAST_PIVOT), 0
        last_product = _choose_direction(rows, penalties, factor, age > 0, last_product, work)
        move, largest = _take_step(loss, penalties, logistic, done, work)
        # A small step proves convergence only if it is a Newton step, or steps are shrinking.
        slow = move > (last_move * SLOW if not renew else lanes(np.inf))
        done = done | ((move <= largest * tolerance) & ~slow)
        if not anywhere(~done):
            break
        age += 1
        renew, last_move = age > 1 and anywhere(slow & ~done), move
    return done & sound & (largest > LEAST_DECISION)


@part
def _choose_direction(
    rows: np.ndarray,
    penalties: np.ndarray,
    factor: np.ndarray,
    conjugate: bool,
    last_product: Any,
    work: Workspace,
) -> Any:
    """Polak and Ribière's direction. Returns gradient′·H⁻¹·gradient, for the next call."""
    algebra.multiply_transposed(work.x, rows, work.residual, work.gradient)
    for j in range(len(penalties)):
        store(work.gradient, j, load(work.gradient, j) + load(work.w, j) * penalties[j])
    overlap = algebra.dot(work.gradient, work.newton)
    algebra.solve(factor, work.gradient, work.newton)
    product = algebra.dot(work.gradient, work.newton)
    share = larger((product - overlap) / (last_product + TINY), 0.0)
    for j in range(len(penalties)):
        kept = share * load(work.direction, j) if conjugate else lanes(0.0)
        store(work.direction, j, kept - load(work.newton, j))
    algebra.multiply(work.x, work.direction, work.dz)
    return product


@part
def _take_step(loss: Any, penalties: np.ndarray, logistic: bool, done: Any, work: Workspace) -> Any:
    """Search along the direction by bracketed Newton steps, until the slope is nearly 0.

    Slopes keep their precision in float32, which differences of the loss do not.
    Returns the largest change of a decision value, and the largest decision value.
    """
    penalty_slope = penalty_bend = reach = largest = lanes(0.0)
    for j in range(len(penalties)):
        scaled = load(work.direction, j) * penalties[j]
        penalty_slope += scaled * load(work.w, j)
        penalty_bend += scaled * load(work.direction, j)
    bend = penalty_bend + TINY
    for i in loss[0]:
        bend += load(work.curvature, i) * load(work.dz, i) * load(work.dz, i)
    for i in range(len(work.dz)):
        reach = larger(abs(load(work.dz, i)), reach)
    first_slope = algebra.dot(work.gradient, work.direction)
    length = where(done, 0.0, -first_slope / bend)
    short, far = lanes(0.0), length * 16.0
    for attempt in range(20):
        slope, bend = _evaluate(loss, logistic, length, work)
        slope += penalty_slope + penalty_bend * length
        # Over a short step the loss is quadratic, and the remaining slope is rounding error.
        again = (abs(slope) > abs(first_slope) * 0.15) & (abs(length) * reach > 0.1)
        if attempt == 19 or not anywhere(again):
            break
        past = slope * length > 0.0
        short, far = where(past, short, length), where(past, length, far)
        guess = length - slope / (bend + penalty_bend)
        guess = where((guess - short) * (far - guess) > 0.0, guess, (short + far) * 0.5)
        length = where(again, guess, length)
    for j in range(len(penalties)):
        store(work.w, j, load(work.w, j) + length * load(work.direction, j))
    for i in range(len(work.z)):
        store(work.z, i, load(work.z, i) + length * load(work.dz, i))
        largest = larger(abs(load(work.z, i)), largest)
    return abs(length) * reach, largest


@part
def _evaluate(loss: Any, logistic: bool, length: Any, work: Workspace) -> Any:
    """Store the loss's two derivatives at z + length·dz, and return them along dz."""
    rows, targets, weights = loss
    slope = bend = lanes(0.0)
    for i in rows:
        change = load(work.dz, i)
        z = load(work.z, i) + length * change
        if logistic:
            sign = targets[i] + targets[i]
            odds = _exp(larger(-abs(z), -50.0))
            likelier = 1.0 / (1.0 + odds)
            residual = where(z * sign > 0.0, odds * likelier, likelier) * (-sign * weights[i])
            curvature = odds * likelier * likelier * weights[i]
        else:
            residual, curvature = (z - targets[i]) * weights[i], lanes(weights[i])
        store(work.residual, i, residual)
        store(work.curvature, i, curvature)
        slope += residual * change
        bend += curvature * change * change
    return slope, bend


@part
def _exp(x: Any) -> Any:
    """2^n·exp(r) with |r| ≤ ½ ln 2, by Taylor's series; relative error near 2e-7."""
    n = floor(x * 1.4426950408889634 + 0.5)
    r = x - n * 0.6931471805599453
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return power_of_two(n) * (1.0 + r * (1.0 + r * (0.5 + r * series)))
