"""The compiled loops of `best`, and the flat arrays that they work on.

A kernel allocates nothing: its caller passes a workspace, and the arrays for its results.

    flat_matrix  the matrix as arrays            subgradient  lowers the bound
    cover        a plan as arrays                annealing    makes a plan from the bound's Q
    knapsack     one device's packing            crossover    takes the better parts of two plans
    turns        one device's best response         nodes        a node of branch and bound

`compiling` runs them, as plain Python or as the `machine_code` that `translating` gets from numba.
"""
