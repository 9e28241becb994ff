"""An engine for Poisson and least-squares regressions with many fixed effects. It works on arrays and codes alone.

In the order that a fit meets them:

    arrangement, layout   sort the rows into cells, by the effect with the most groups
    screening             drop singletons, separated cells (linkage, separation) and collinear columns (regressors)
    regression            what poisson and least_squares share: estimate, partial out, reweight
    starts, newton        maximise the Poisson likelihood
    hessian               solve each step's normal equations, by conjugate_gradients with a preconditioner
    kernels               the compiled passes over the data

The rest is for speed alone: sparsity skips zeros, strips and views are what the kernels are written in, and threads
and teamwork share the work among cores.
"""
