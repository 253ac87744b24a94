"""The grouping of rows, by which trades share a solve, against Python's own dictionaries."""

import numpy as np
import pytest

from gpupricer import arrays


def by_a_dictionary(columns):
    rows = [*zip(*(column.tolist() for column in columns), strict=True)]
    groups = {row: number for number, row in enumerate(dict.fromkeys(rows))}
    return [rows.index(row) for row in groups], [groups[row] for row in rows]


def drawn(count, values):
    random = np.random.default_rng(count)
    return [
        random.integers(values, size=count),
        random.choice(random.normal(size=values), count),
        random.random(count) < 0.5,
        np.ones(count),
    ]


@pytest.mark.parametrize(("count", "values"), [(0, 1), (1, 1), (2, 9), (50, 1), (3000, 30)])
def test_groups_are_numbered_by_their_first_rows(count, values):
    columns = drawn(count, values)
    assert tuple(one.tolist() for one in arrays.distinct(columns)) == by_a_dictionary(columns)


def test_rows_that_differ_stay_apart_though_their_hashes_collide(monkeypatch):
    monkeypatch.setattr(arrays, "_mixed", lambda key, column: key)
    columns = drawn(200, 3)
    first, group = arrays.distinct(columns)
    for column in columns:
        assert np.array_equal(column[first][group], column)
