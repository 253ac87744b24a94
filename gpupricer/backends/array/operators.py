"""The three operators of the array march: differences, the jump matrix, and the shift at a fixing.

Each keeps its buffers, and acts on the first `count` problems of its batch. The last node, where u
is zero, is left out of every row.
"""

from collections.abc import Iterator

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.backends.array.device import Device
from gpupricer.backends.array.device_batch import DeviceBatch
from gpupricer.backends.batch import BASE_CELLS, GHOSTS, STENCIL, Form
from gpupricer.backends.namespace import DeviceArray, Namespace


class Grid:
    """The nodes of one level, and three-point differences on them."""

    def __init__(self, xp: Namespace, batch: DeviceBatch, level: int) -> None:
        self.size = size = BASE_CELLS * level
        cells = xp.arange(-GHOSTS, size + 1) / level - batch.centre[:, None]
        axis = cells * batch.spacing[:, None]
        self.with_ghosts = batch.form.points(xp, batch.width[:, None], axis)
        self.nodes = y = self.with_ghosts[:, GHOSTS:-1]
        between = (y + self.with_ghosts[:, GHOSTS + 1 :]) / 2
        self.faces = xp.concatenate([y[:, :1], between, self.with_ghosts[:, -1:]], axis=1)
        """The bounds of each node's cell: the two edges, and the midpoints."""
        below = y - self.with_ghosts[:, GHOSTS - 1 : -2]
        above = self.with_ghosts[:, GHOSTS + 1 :] - y
        self.over_cell = 1 / above
        # Bands are (lower, diagonal, upper). The left edge has no curvature and a known slope.
        self.first = xp.stack([-above / below, above / below - below / above, below / above])
        self.first /= below + above
        second = xp.stack([2 / below, -2 / below - 2 / above, 2 / above]) / (below + above)
        for bands in (self.first, second):
            bands[:, :, 0] = 0.0
            bands[2, :, -1] = 0.0
        identity = xp.zeros_like(second)
        identity[1] = 1.0
        if batch.form is Form.MOVING:
            terms = [identity, y * self.first, y * y * second, self.first, y * second, second]
        else:
            damping = batch.artificial_diffusion[:, None] / 2 * below * above * second
            flow = (y - 1) * self.first + damping
            terms = [identity, y * self.first, y * y * second, flow]
        self.terms = xp.stack(terms, axis=2)
        """(band, problem, term, node). By the weights of `Steps` they sum to a step's matrix."""


class Coefficients:
    """A law's coefficients as its kernel indexes them, each shaped to broadcast over a matrix."""

    def __init__(self, matrix: DeviceArray) -> None:
        self.matrix = matrix

    def __len__(self) -> int:
        return self.matrix.shape[1]

    def __getitem__(self, index: int) -> DeviceArray:
        return self.matrix[:, index, None, None]


class JumpMatrix:
    """P - xi, as one dense matrix a problem. Those with one `operator` come from one integral."""

    def __init__(
        self, device: Device, batch: DeviceBatch, grid: Grid, operator: Ints, rows_at_once: int
    ) -> None:
        self.xp, self.batch, self.grid, self.rows_at_once = device.xp, batch, grid, rows_at_once
        self.updates, self.table = device.updates, device.upload(batch.law.table)
        _, first, same = np.unique(operator, return_index=True, return_inverse=True)
        self.leaders, self.source = np.sort(first), device.upload(first[same])
        self.followers = device.upload(np.delete(np.arange(len(operator)), first))
        self.leaders_on_device = device.upload(self.leaders)
        self.matrix = self.xp.empty((len(operator), grid.size, grid.size))
        self.edge = self.xp.empty((len(operator), grid.size))
        """What the slope of -1 beyond the left edge adds to the product."""

    def build(self, count: int, offset: DeviceArray) -> None:
        """In slices, since a law's kernel makes a dozen temporaries of the size of its result."""
        leaders = int(self.leaders.searchsorted(count))
        for rows in self._slices(self.leaders_on_device[:leaders]):
            self._integrate(rows, offset[rows])
        for rows in self._slices(self.followers[: count - leaders]):
            for part in (self.matrix, self.edge):
                part[rows] = part[self.source[rows]]
        self._compensate(count, offset[:count])

    def _slices(self, rows: DeviceArray) -> Iterator[DeviceArray]:
        for start in range(0, rows.shape[0], self.rows_at_once):
            yield rows[start : start + self.rows_at_once]

    def _integrate(self, rows: DeviceArray, offset: DeviceArray) -> None:
        xp, batch, grid = self.xp, self.batch, self.grid
        x, faces = grid.nodes[rows] + offset, (grid.faces[rows] + offset)[:, None, :]
        size, reach = xp.maximum(xp.abs(x), 1e-30)[:, :, None], xp.maximum(xp.abs(faces), 1e-30)
        coefficients = Coefficients(batch.coefficients[rows])
        mass = batch.law.kernel(
            xp, xp.log(size) - xp.log(reach), reach / size, coefficients, self.table
        )
        mass *= x[:, :, None] * size
        if batch.form is not Form.POSITIVE:  # A jump never carries x across zero.
            mass = xp.where(x[:, :, None] * faces > 0, mass, 0.0)
        # The cell between two faces weighs the change of slope at its node. Summing by parts,
        # twice, turns those weights into weights on the slopes, and then on the values.
        on_bends = mass[:, :, 1:] - mass[:, :, :-1]
        on_bends /= faces[:, :, 1:] - faces[:, :, :-1]
        on_slopes = on_bends[:, :, :-1] - on_bends[:, :, 1:]
        on_slopes *= grid.over_cell[rows][:, None, :]
        self.matrix[rows, :, 1:] = on_slopes[:, :, :-1] - on_slopes[:, :, 1:]
        self.matrix[rows, :, 0] = -on_slopes[:, :, 0]
        self.edge[rows] = on_bends[:, :, 0]

    def _compensate(self, count: int, offset: DeviceArray) -> None:
        """Less (xi - 1) x u', on the three diagonals."""
        batch, grid = self.batch, self.grid
        mean_rise = (batch.drift + batch.growth) / batch.intensity
        speed = mean_rise[:count, None] * (grid.nodes[:count] + offset)
        lower, diagonal, upper = speed * grid.first[:, :count]
        flat, stride = self.matrix[:count].reshape(count, -1), grid.size + 1
        flat[:, grid.size :: stride] -= lower[:, 1:]
        flat[:, ::stride] -= diagonal
        flat[:, 1::stride] -= upper[:, :-1]
        self.edge[:count, 0] += speed[:, 0]

    def apply(self, count: int, values: DeviceArray, out: DeviceArray) -> None:
        self.updates.matvec(self.matrix[:count], values, out)
        out += self.edge[:count]


class Shift:
    """u(y) <- keep * u(1 + (y - 1) / keep), by interpolation along the grid's even axis."""

    def __init__(
        self, xp: Namespace, batch: DeviceBatch, grid: Grid, level: int, barycentric: DeviceArray
    ) -> None:
        self.xp, self.batch, self.grid = xp, batch, grid
        width = grid.size + 2 * GHOSTS + 1
        self.padded = xp.zeros((batch.width.shape[0], width))
        self.ghost_rise = grid.nodes[:, :1] - grid.with_ghosts[:, :GHOSTS]
        self.per_axis, self.centre = level / batch.spacing[:, None], level * batch.centre[:, None]
        points = xp.arange(STENCIL)[:, None, None]
        self.stencil = points + 1 + width * xp.arange(batch.width.shape[0])[:, None]
        # The tiny term keeps a point that falls on a node from dividing by zero.
        self.offsets = (GHOSTS - 1.0 - points) + 1e-200
        self.barycentric = barycentric[:, None, None]
        if batch.form is Form.SIGNED:
            self.envelope = _envelope(xp, grid.with_ghosts[:, :-1])

    def apply(self, count: int, values: DeviceArray, keep: DeviceArray) -> None:
        xp, form, nodes = self.xp, self.batch.form, self.grid.nodes[:count]
        padded = self.padded[:count, : GHOSTS + self.grid.size]
        xp.add(values[:, :1], self.ghost_rise[:count], out=padded[:, :GHOSTS])
        padded[:, GHOSTS:] = values
        wanted = 1 + (nodes - 1) / keep
        inside = xp.maximum(wanted, nodes[:, :1])
        position = form.axis(xp, self.batch.width[:count, None], inside)
        position = position * self.per_axis[:count] + self.centre[:count]
        # fmin and fmax drop a NaN, which must never become an index.
        position = xp.fmin(xp.fmax(position, 0.0), self.grid.size)
        cell = position.astype("int64")
        weights = self.barycentric / (position - cell + self.offsets)
        total = xp.sum(weights, axis=0)
        if form is Form.SIGNED:
            padded /= self.envelope[:count]
            total /= _envelope(xp, inside)
        weights *= xp.take(self.padded, cell + self.stencil[:, :count])
        shifted = keep * (xp.sum(weights, axis=0) / total + (inside - wanted))
        xp.copyto(values, shifted, where=keep < 1)


def _envelope(xp: Namespace, y: DeviceArray) -> DeviceArray:
    """What u is divided by before it is interpolated along the axis of a signed grid.

    On the left of such a grid u is about -y, which grows faster than any polynomial follows.
    """
    return xp.sqrt(1 + y * y)
