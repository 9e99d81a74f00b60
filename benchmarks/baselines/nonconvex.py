"""The hybrid method and IRBP as they stand on paper: dense vectors, sorting, bisection."""

from collections.abc import Callable, Iterator

import numpy as np


def project_by_sorting(
    values: np.ndarray, weights: np.ndarray, budget: float
) -> tuple[np.ndarray, float]:
    """Project values >= 0 onto a weighted l1 ball; return the point and its threshold."""
    if weights @ values <= budget:
        return values, 0.0
    order = np.argsort(-values / weights)
    v, w = values[order], weights[order]
    thresholds = (np.cumsum(w * v) - budget) / np.cumsum(w * w)
    threshold = thresholds[max(np.count_nonzero(v / w > thresholds) - 1, 0)]
    return np.maximum(values - threshold * weights, 0), threshold


def hybrid(
    value: Callable[[np.ndarray], float],
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    p: float,
    radius: float,
    step_size: float,
    curvature: float,
) -> Iterator[np.ndarray]:
    """Yield the hybrid method's iterates on an lp ball, until the paper's rule stops it."""

    def slack(x: np.ndarray) -> float:
        return radius - np.sum(np.abs(x) ** p)

    while True:
        g, unused = gradient(x), slack(x)
        if unused <= 1e-10 * radius:
            support = np.flatnonzero(x)
            sizes, signs = np.abs(x[support]), np.sign(x[support])
            weights = p * sizes ** (p - 1)
            targets = np.maximum(sizes - step_size * signs * g[support], 0)
            new, _ = project_by_sorting(targets, weights, unused + weights @ sizes)
            x = np.zeros(x.size)
            x[support] = signs * new
            yield x
            if np.linalg.norm(new - sizes) < 1e-8 and slack(x) <= 1e-10 * radius:
                return
            continue
        steepest, direction = np.argmax(np.abs(g)), -x
        direction[steepest] -= np.sign(g[steepest]) * radius ** (1 / p)
        gap, length, f = -g @ direction, direction @ direction, value(x)
        if gap < 1e-8:
            return
        curvature *= 0.9
        while True:
            step = min(1, gap / (curvature * length))
            met = 2 * (value(x + step * direction) - f + step * gap) / (step**2 * length)
            if met <= curvature * (1 + 1e-6):
                break
            curvature = np.clip(met, 1.1 * curvature, 2 * curvature)
        if slack(x + step * direction) < 0:
            step = _land(slack, x, direction, step, 1e-10 * radius)
        x = x + step * direction
        yield x


def _land(
    slack: Callable[[np.ndarray], float],
    x: np.ndarray,
    direction: np.ndarray,
    outside: float,
    width: float,
) -> float:
    """Bisect for a step that ends within ``width`` of the boundary, on the inside."""
    inside = 0.0
    while inside < (step := (inside + outside) / 2) < outside:
        if 0 <= (unused := slack(x + step * direction)) <= width:
            return step
        inside, outside = (step, outside) if unused > 0 else (inside, step)
    return inside


def irbp(
    y: np.ndarray, x: np.ndarray, smoothing: np.ndarray, p: float, radius: float
) -> Iterator[np.ndarray]:
    """Yield IRBP's iterates for the projection of y >= 0, without end."""
    k = 0
    while True:
        k += 1
        weights = p / ((x + smoothing) ** (1 - p) + 1e-12)
        budget = radius - np.sum((x + smoothing) ** p) + weights @ x
        previous, x = x, project_by_sorting(y, weights, budget)[0]
        yield x
        if np.linalg.norm(x - previous) * np.linalg.norm(weights[x != previous]) ** 1.1 <= 100:
            smoothing = smoothing * min(abs(np.sum(previous**p) - radius), k**-0.5) ** (1 / p)
