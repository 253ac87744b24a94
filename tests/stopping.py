"""A run that stops part of the way through its book."""

from contextlib import contextmanager

import pytest

from gpupricer.runs.execution.job import Job


@contextmanager
def stopping_at(row, error):
    """The run within must end with this error, which the chunk that starts at this row raises."""
    price = Job.price

    def failing(job, chunk, first_row):
        if first_row == row:
            raise error
        return price(job, chunk, first_row)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "price", failing)
        with pytest.raises(error):
            yield
