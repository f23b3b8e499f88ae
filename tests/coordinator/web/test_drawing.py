import itertools
import math

import numpy as np
import pytest

from mbmap.model.entities import Link
from mbmap_coordinator.web.drawing import draw
from mbmap_lab.city import generate_city


def test_a_grid_without_its_coordinates_is_drawn_as_a_grid():
    roads = generate_city(100).traffic
    drawn, pairs = draw(roads.links), list(itertools.combinations(roads.positions, 2))
    distances = [[math.dist(at[a], at[b]) for a, b in pairs] for at in (drawn, roads.positions)]
    assert np.corrcoef(distances)[0, 1] > 0.97


@pytest.mark.parametrize("ends", ["11", "12", "12 23 24", "12 34", "11 22", "12 21 23"])
@pytest.mark.parametrize("travel_s", [0, 60])
def test_odd_networks_get_a_place_for_each_node(ends, travel_s):
    places = draw([Link(pair, *pair, travel_s) for pair in ends.split()])
    assert set(places) == set(ends) - {" "}
    assert np.abs(list(places.values())).max() <= 0.1
    assert all(math.dist(a, b) > 0.01 for a, b in itertools.combinations(places.values(), 2))
