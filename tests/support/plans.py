"""What a fleet would make of a plan."""

from mbmap.engine.knapsack import AUTO
from mbmap.engine.turn import THRESHOLD, is_worth_switching, turn


def deviators(matrix, assignment, knapsack=AUTO):
    """The devices whose agents would not keep their share of the plan."""
    offers = matrix.others_cover(assignment)
    return [
        name
        for name, rows in matrix.rows.items()
        if is_worth_switching(
            rows, offers[name], assignment[name], turn(rows, offers[name], knapsack), THRESHOLD
        )
    ]
