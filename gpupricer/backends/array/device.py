"""What the array march needs of the host or of a card."""

from typing import Protocol

from gpupricer.arrays import Floats, Ints, Table
from gpupricer.backends.array.updates import Updates
from gpupricer.backends.namespace import DeviceArray, Namespace


class Tridiagonal(Protocol):
    """Solves many tridiagonal systems at once. All arrays are C-ordered, one system a row."""

    def solve(
        self, lower: DeviceArray, diagonal: DeviceArray, upper: DeviceArray, right: DeviceArray
    ) -> None:
        """Overwrite `right` with the solution, and leave the three bands as they are.

        The first column of `lower` and the last of `upper` must be zero.
        """


class Device(Protocol):
    xp: Namespace
    updates: Updates
    out_of_memory: type[BaseException]

    def upload(self, array: Floats | Ints) -> DeviceArray: ...

    def download(self, array: DeviceArray) -> Floats: ...

    def tridiagonal(self, systems: int, size: int) -> Tridiagonal:
        """A solver for up to this many systems of this size."""

    def budget(self, memory: int) -> tuple[int, int]:
        """The bytes for a chunk, and for the temporaries of building its matrices."""

    def release(self) -> None:
        """Give back whatever memory is held and unused."""

    def __enter__(self) -> None:
        """Make this the device on which arrays are made."""

    def __exit__(self, *details: object) -> None: ...


def upload_columns(device: Device, table: Table) -> dict[str, DeviceArray]:
    return {name: device.upload(column) for name, column in table.columns().items()}
