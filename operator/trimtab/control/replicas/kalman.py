"""A Kalman filter's two steps, on tuples. A covariance is flat, row after row."""

from operator import mul

Vector = tuple[float, ...]


def widened(covariance: Vector, variances: Vector, most: Vector) -> Vector:
    """With `variances` added to its diagonal, as far as that stays below `most`."""
    cells, step = list(covariance), len(variances) + 1
    for axis, variance in enumerate(variances):
        cells[axis * step] = max(cells[axis * step], min(cells[axis * step] + variance, most[axis]))
    return tuple(cells)


def projected(covariance: Vector, slopes: Vector) -> tuple[Vector, float]:
    """The covariance of each parameter with a measurement that has these slopes, and that measurement's variance."""
    size = len(slopes)
    shared = tuple(sum(map(mul, covariance[row : row + size], slopes)) for row in range(0, size * size, size))
    return shared, max(sum(map(mul, shared, slopes)), 0.0)


def corrected(mean: Vector, covariance: Vector, slopes: Vector, error: float, noise: float) -> tuple[Vector, Vector]:
    shared, variance = projected(covariance, slopes)
    gains = [each / (variance + noise) for each in shared]
    explained = [gain * each for gain in gains for each in shared]
    return (
        tuple(old + gain * error for old, gain in zip(mean, gains, strict=True)),
        tuple(old - part for old, part in zip(covariance, explained, strict=True)),
    )
