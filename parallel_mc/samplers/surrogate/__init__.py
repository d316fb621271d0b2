"""A tensor train, fitted by cross interpolation, that serves as a control variate with an exactly known integral.

A smooth integrand is often close to a product of small matrices, one for each axis. Only the difference between the
two is then sampled, so the error can fall to rounding while the estimate stays unbiased. The modules, in reading order:

    train         the tensor train itself
    sampler       the sampler that subtracts a train, with `bias_bound` for what its samples may miss
    family        how the training loop asks for a train, with `fibres` for its rounds of evaluations
    cross         when to sweep again and when to give up, judged at the points of `checks`
    sweep         one sweep of cross interpolation, which chooses `pivots` and refines the `mesh` of each axis
    measures      the polynomials of each kind of axis, in the variables that `coordinates` defines
"""
