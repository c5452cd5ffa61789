"""Find the largest eigenvectors of a correlation kernel over points, without its whole matrix.

Past a thousand points or so, a pivoted Cholesky factor finds a space that holds the variance, and
one product with the kernel turns that space towards the eigenvectors (Nyström's approximation).
Neither step can overstate a variance, so the share that is kept is certain.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from omrel.arrays import Array, Indices, dot, generic_directions
from omrel.errors import InputError

MAX_VARIABLES = 5_000
KERNELS = {"exponential": "euclidean", "gaussian": "sqeuclidean"}
_DENSE_POINTS = 1_500
_MOST_NUMBERS = 25_000_000  # A factor holds no more. That is 200 MB, and two exist at once.
_BLOCK = 64  # So many pivots are tried at once.
_CHEAP_RANK = 400
_WORST_LOSS = 20  # One point may lose so many times the average that is allowed.
_MOST_GAIN = 6  # turning the space of a rough field cuts its loss by less than this factor
_SLIGHT = 1e-3  # A factor that loses this share of what is allowed needs no turning.
_ROUNDING = 1e-11


def mode_shapes(points: Array, kernel: str, share: float) -> Array:
    """Return points × modes: eigenvectors times the roots of their eigenvalues, largest first.

    `points` are in correlation lengths.
    """
    count, loss = len(points), max(1 - share, _ROUNDING)
    factor = None if count <= _DENSE_POINTS else _low_rank(points, kernel, loss)
    if factor is not None:
        values, vectors = linalg.eigh(factor.T @ factor, overwrite_a=True, driver="evd")
        shapes = _multiply(factor, vectors[:, ::-1])
    else:
        values, vectors = linalg.eigh(_kernel(points, points, kernel).T, overwrite_a=True)
        vectors *= np.sqrt(values.clip(0))
        shapes = vectors[:, ::-1]
    kept = _modes_needed(shapes, loss)
    if kept is None:
        raise _too_rough(shapes.shape, values.sum() / count)
    # An eigenvector's sign is arbitrary, and must not change from one machine to the next.
    shapes, probe = shapes[:, :kept], np.abs(generic_directions(1, count)[0])
    return np.asarray(shapes * np.where(probe @ shapes < 0, -1.0, 1.0))


def _too_rough(shape: tuple[int, ...], share: float) -> InputError:
    return InputError(
        f"This RandomField is too rough to reduce: the {shape[1]:,} modes that its {shape[0]:,} "
        f"points leave room for hold only {int(1000 * share) / 1000} of its variance. Ask for less "
        "with variance=, or give a longer length, kernel='gaussian' or fewer points."
    )


def _kernel(first: Array, second: Array, kernel: str) -> Array:
    matrix = cdist(first, second, KERNELS[kernel])
    np.minimum(matrix, 100.0, out=matrix)  # products of denormal numbers are very slow
    return np.asarray(np.exp(np.negative(matrix, out=matrix), out=matrix))


def _holds(lost: Array, loss: float) -> bool:
    return bool(lost.mean() <= loss and lost.max() <= _WORST_LOSS * loss)


def _modes_needed(shapes: Array, loss: float) -> int | None:
    lost = np.ones(len(shapes))
    for count, shape in enumerate(shapes.T, start=1):
        lost -= shape**2
        if _holds(lost, loss):
            return count
    return None


def _low_rank(points: Array, kernel: str, loss: float) -> Array | None:
    """Return F, points × rank, with FFᵀ just below the kernel.

    Return None if the whole matrix is as cheap.
    """
    count = len(points)
    fits_whole = count**2 <= _MOST_NUMBERS
    most = count // 3 if fits_whole else min(_MOST_NUMBERS // count, MAX_VARIABLES)
    factor, lost = _pivoted_cholesky(points, kernel, loss, most)
    if _holds(lost, _SLIGHT * loss) or lost.max() <= _ROUNDING:
        return factor
    if fits_whole and not _holds(lost, loss):
        return None
    if lost.mean() > _MOST_GAIN * loss:
        raise _too_rough(factor.shape, 1 - lost.mean())
    basis = linalg.qr(factor, mode="economic", overwrite_a=True, check_finite=False)[0]
    rows = np.array_split(np.arange(count), 1 + count**2 // 4_000_000)
    product = np.empty(basis.shape)
    for part in rows:
        product[part] = _kernel(points[part], points, kernel) @ basis
    core = basis.T @ product + _ROUNDING * np.eye(basis.shape[1])
    return _multiply(product, linalg.lapack.dtrtri(linalg.cholesky(core))[0])


def _pivoted_cholesky(points: Array, kernel: str, loss: float, most: int) -> tuple[Array, Array]:
    """Return the factor, and the variance that it leaves out at each point."""
    factor = np.zeros((len(points), most + _BLOCK), order="F")
    lost, rank, generator = np.ones(len(points)), 0, np.random.default_rng(0)
    while rank < most and lost.max() > _ROUNDING:
        if _holds(lost, loss * (_SLIGHT if rank < _CHEAP_RANK else 1)):
            break
        chosen, known = _candidates(lost, generator), factor[:, :rank]
        columns = _kernel(points, points[chosen], kernel) - known @ known[chosen].T
        least = 1e-3 * lost[chosen].max()  # a smaller pivot would magnify rounding
        root, order, found, _ = linalg.lapack.dpstrf(columns[chosen], tol=least, lower=True)
        new = linalg.solve_triangular(
            root[:found, :found], columns[:, order[:found] - 1].T, lower=True
        ).T
        factor[:, rank : rank + found] = new
        lost, rank = (lost - dot(new, new)).clip(0), rank + found
    return factor[:, :rank], lost


def _candidates(lost: Array, generator: np.random.Generator) -> Indices:
    """Draw them by the variance left, so that they spread out, and add the worst point."""
    drawn = generator.choice(len(lost), _BLOCK - 1, p=lost**2 / (lost @ lost))
    return np.unique([*drawn, lost.argmax()])


def _multiply(tall: Array, square: Array) -> Array:
    """Multiply in place, to spare the memory."""
    square = np.ascontiguousarray(square)
    for part in np.array_split(tall, 1 + len(tall) // _DENSE_POINTS):
        part[:] = part @ square
    return tall
