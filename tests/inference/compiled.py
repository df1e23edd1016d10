"""The very C function that nutpie calls, under a whitening that changes nothing."""

import numpy as np
from scipy import sparse

from bayesmort.inference.nuts._bend import no_bend
from bayesmort.inference.nuts._whitened import compile_density
from bayesmort.inference.nuts._whitening import Whitening


def compiled_log_density(density, x, psi):
    """The value, and the gradients in x and in psi: theta followed by the log weights."""
    size, none = len(x), sparse.csr_array((0, density.prior.powers.shape[0]))
    identity = Whitening(
        psi=np.zeros(len(psi)),
        axes=np.eye(len(psi)),
        powers=density.prior.powers,
        directions=sparse.csr_array((0, size)),
        share=none,
        other_precision=np.empty(0),
        pull=none,
        other_pull=np.empty(0),
        patches=[],
        bend=no_bend(size),
        edge=np.empty((size, 0)),
        border=np.empty((0, size)),
        upper=sparse.eye_array(size),
        order=np.arange(size),
        mode=np.zeros(size),
    )
    value, gradient = compile_density(density, identity).log_density(np.append(x, psi))
    return value, gradient[:size], gradient[size:]
