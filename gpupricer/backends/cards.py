"""What a card is, and which of our extras suits it."""

import subprocess
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType

OLDEST_FOR_CUDA_13, FIRST_DRIVER_FOR_CUDA_13 = (7, 5), 580
"""From NVIDIA's release notes for CUDA 13.0, which dropped Maxwell, Pascal and Volta."""

_SINGLES_A_DOUBLE = 87
"""cudaDevAttrSingleToDoublePrecisionPerfRatio"""

PATIENCE = 20
"""Seconds for nvidia-smi, which takes a few where the driver is not kept loaded."""


@dataclass(frozen=True)
class Card:
    name: str
    capability: tuple[int, int]
    memory: int
    shared_bytes: int
    """The most that one block may ask for."""
    slot: tuple[int, int]
    """Its PCI domain and bus, which tell like cards apart."""
    has_quick_doubles: bool
    """As a server's card has. One block of it then keeps up with a core, even on a lone problem."""

    @classmethod
    def read(cls, cupy: ModuleType, number: int) -> "Card":
        """It opens no context on the card."""
        found = cupy.cuda.runtime.getDeviceProperties(number)
        return cls(
            name=found["name"].decode(),
            capability=(found["major"], found["minor"]),
            memory=found["totalGlobalMem"],
            shared_bytes=max(found["sharedMemPerBlock"], found["sharedMemPerBlockOptin"]),
            slot=(found["pciDomainID"], found["pciBusID"]),
            has_quick_doubles=cupy.cuda.runtime.deviceGetAttribute(_SINGLES_A_DOUBLE, number) <= 2,
        )

    def __str__(self) -> str:
        major, minor = self.capability
        return f"{self.name}, {self.memory / 2**30:.0f} GiB, sm_{major}{minor}"


@dataclass(frozen=True)
class Listed:
    """A card as nvidia-smi lists it, which needs no CuPy."""

    name: str
    capability: tuple[int, int]
    driver: int


def listed_cards() -> list[Listed]:
    query = ["nvidia-smi", "--query-gpu=compute_cap,driver_version,name", "--format=csv,noheader"]
    cards = []
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        done = subprocess.run(query, capture_output=True, text=True, timeout=PATIENCE, check=True)
        for line in done.stdout.splitlines():
            capability, driver, name = (field.strip() for field in line.split(",", 2))
            major, minor = map(int, capability.split("."))
            cards.append(Listed(name, (major, minor), int(driver.partition(".")[0])))
    return cards


def suitable_extra(card: Card | None = None) -> str:
    """For this card, or else for the oldest here. Nothing if there is none."""
    listed = listed_cards()
    if not (cards := [card] if card else listed):
        return ""
    has_old_card = any(one.capability < OLDEST_FOR_CUDA_13 for one in cards)
    has_old_driver = any(one.driver < FIRST_DRIVER_FOR_CUDA_13 for one in listed)
    return "cuda12" if has_old_card or has_old_driver else "cuda13"


def install_advice(card: Card | None = None) -> str:
    if not (extra := suitable_extra(card)):
        return (
            'install an extra: pip install ".[cuda13]", or ".[cuda12]" for a card below sm_75, '
            f"such as a V100 or P100, or a driver below {FIRST_DRIVER_FOR_CUDA_13}"
        )
    which = "sm_{}{}".format(*card.capability) if card else "this machine's cards"
    return (
        f"remove any other CuPy, and install the extra for {which} under this driver: "
        f'pip install ".[{extra}]"'
    )
