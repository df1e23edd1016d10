"""The very C function that nutpie calls, under a whitening that changes nothing."""

import numpy as np
from scipy import sparse

from bayesmort.inference.nuts._arrays import Whitening, pack, runs, triplets
from bayesmort.inference.nuts._bend import no_bend
from bayesmort.inference.nuts._bridge import Compiled
from bayesmort.inference.nuts._patches import pack_patches


def compiled_log_density(density, x, psi):
    """The value, and the gradients in x and in psi: theta followed by the log weights."""
    size, none = len(x), sparse.csr_array((0, len(x)))
    identity = Whitening(
        psi=np.zeros(len(psi)),
        axes=np.eye(len(psi)),
        powers=triplets(density.prior.powers),
        directions=runs(none),
        share=triplets(none),
        other_precision=np.empty(0),
        pull=triplets(none),
        other_pull=np.empty(0),
        patches=pack_patches([], size, 0),
        bend=no_bend(size),
        upper=runs(sparse.csr_array((size, size))),
        diagonal=np.ones(size),
        order=np.arange(size),
        mode=np.zeros(size),
    )
    value, gradient = Compiled(pack(density), identity).log_density(np.append(x, psi))
    return value, gradient[:size], gradient[size:]
