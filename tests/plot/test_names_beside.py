"""Names beside a chart's dots point to their own dots, stay on the chart, and never lie on each other."""

import itertools

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from qpfexplore.plot.drawing.names_beside import NAME_HEIGHT, NAME_WIDTH, names_beside

XLIM, YLIM = (1.0, 11.0), (90.0, 100.0)
DOTS = st.lists(st.tuples(st.floats(*XLIM), st.floats(*YLIM), st.floats(0, 20)), min_size=1, max_size=16)


@given(DOTS)
@example([(2.0, 100.0, 0.0)] * 12)
@example([(2.0, 95.0, 0.0), (3.0, 95.0, 0.0), (10.0, 95.0, 0.0)])
def test_each_name_points_to_its_dot_and_has_room_of_its_own(dots):
    x, y, bar_lengths = np.array(dots).T
    names = [f"Method {index}" for index in range(len(dots))]
    (pointers, text), (left, right) = names_beside(names, x, y, x + bar_lengths, XLIM, YLIM)
    name_x, name_y = text.columns["x"], text.columns["y"]
    assert text.columns["text"].tolist() == names
    np.testing.assert_array_equal(pointers.columns["x"].reshape(-1, 3)[:, :2].T, [x, name_x])
    np.testing.assert_array_equal(pointers.columns["y"].reshape(-1, 3)[:, :2].T, [y, name_y])

    name_width, name_height = 0.999 * NAME_WIDTH * (right - left), 0.999 * NAME_HEIGHT * np.ptp(YLIM)
    assert left == XLIM[0] and right >= XLIM[1]
    assert (name_x > x).all() and (name_x + name_width <= right).all()
    assert (name_y > YLIM[0]).all() and (name_y < YLIM[1]).all()
    for one, other in itertools.combinations(range(len(dots)), 2):
        assert abs(name_x[one] - name_x[other]) >= name_width or abs(name_y[one] - name_y[other]) >= name_height


def test_a_dot_off_the_chart_gets_no_name_and_a_long_name_is_cut():
    x, y = np.array([2, np.inf, 3, 4]), np.array([95, 95, np.nan, 60])
    (_, text), _ = names_beside(["My very own stratification", "wild", "empty", "raw"], x, y, x * np.nan, XLIM, YLIM)
    assert text.columns["text"].tolist() == ["My very own s…"]
    assert names_beside(["raw"], x[3:], y[3:], x[3:], XLIM, YLIM) == ([], XLIM)
