"""The redundant Haar wavelet transform, which looks only backwards (Nguyen and Nabney 2010, section 2)."""

import numpy as np

from kalmanac_models.arrays import Floats


def haar(values: Floats, levels: int) -> Floats:
    """Rows that add up to the series: the last approximation, then the details from slowest to fastest.

    Values before the first count as 0, so the first `2**levels - 1` columns are not to be relied on.

    >>> haar(np.array([0.0, 4.0, 8.0, 8.0]), levels=2)
    array([[0., 1., 3., 5.],
           [0., 1., 3., 3.],
           [0., 2., 2., 0.]])
    """
    approximation, details = values, []
    for level in range(levels):
        smoother = (approximation + np.pad(approximation, (2**level, 0))[: len(values)]) / 2
        details.append(approximation - smoother)
        approximation = smoother
    return np.array([approximation, *reversed(details)])
