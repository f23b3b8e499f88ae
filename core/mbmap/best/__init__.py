"""The algorithm `best`: a plan, and an upper bound that proves how near the optimum it is.

The problem is a sparse matrix. A *row* is one message on one device, with a size and a cost. A
*column* is one need: some drivers, and an event ahead of them. An *entry* is what a row is worth to
a column. A plan carries rows that fit their devices, and each column counts only its best entry.

That last rule is all that ties the devices together. Lagrangian relaxation drops it: pay each
column a number Q in advance, and let each device pack alone, counting only what its entries add
above Q. The Qs and those knapsacks sum to an upper bound, whatever Q is. With a good Q the bound is
near the optimum, and the knapsacks are near a good plan. So the search improves each in turn.
The Qs are the Lagrange multipliers, under the paper's name for them.

Read in this order:

    searching      the way in; it hides forced messages and missed devices from the rest
    cycles         one search, from a cold or a warm start; `schedule` has each cycle's length
    incumbent      the best plan so far, and its local search by turns
    branching      branch and bound, for the duality gap, which no Q closes
    best_response  further turns where devices may be missed
    timed          the time limit, Ctrl-C and progress of `solve`
    kernels/       the hot loops

It may load numba, so agents and `import mbmap` leave it alone.
"""

from mbmap.best.cycles import Result
from mbmap.best.searching import search, warm_up

__all__ = ["Result", "search", "warm_up"]
