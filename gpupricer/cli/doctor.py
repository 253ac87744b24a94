"""`gpupricer-doctor`: what is installed, what works, and whether the back ends agree."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import gpupricer
from gpupricer.arrays import Floats
from gpupricer.backends import gpu, start_up
from gpupricer.backends.cards import Card, listed_cards
from gpupricer.cli.streams import open_streams
from gpupricer.errors import BackendError, InputError
from gpupricer.files.output.destinations import check_destination
from gpupricer.runs.execution.processor import checking_processor
from gpupricer.version import __version__

AGREEMENT = 1e-8
"""Of spot. The back ends take the same steps on the same grids."""

LINETSKY = 0.2464156905
"""Case 5 of V. Linetsky, "Spectral Expansions for Asian (Average Price) Options" (2004)."""

DEVICE_FILES = Path("/dev")

_GPU_PACKAGES = (*start_up.CUPY_PACKAGES, "cuda-toolkit")
_MODELS = (
    {"model": "black_scholes"},
    {"model": "merton", "jump_intensity": 1, "jump_mean": -0.1, "jump_std": 0.3},
    {"model": "kou", "jump_intensity": 3, "p_up": 0.6, "eta_up": 25, "eta_down": 25},
)


def _price_built_in_book(settings: dict[str, Any]) -> Floats:
    """Over the spot: each model, each kind of strike, continuous and monthly."""
    results = [
        gpupricer.price(
            **settings,
            option_type="call",
            spot=2,
            maturity=1,
            rate=0.05,
            sigma=0.5,
            strike=[2, 0, 1],
            floating_strike=[0, 1, 0.5],
            fixings=[[0], [12]],
            **model,
        )
        for model in _MODELS
    ]
    return np.concatenate(
        [np.where(result.status == "ok", result.price / 2, np.nan).ravel() for result in results]
    )


def _pricers(device: int) -> dict[str, dict[str, Any]]:
    """The reference comes first, and the kernel that could spoil the card for others comes last."""
    on_the_cpu: dict[str, dict[str, Any]] = {name: {"backend": name} for name in ("numpy", "numba")}
    return on_the_cpu | {
        f"cupy, {kernel}": {"backend": "cupy", "kernel": kernel, "device": device}
        for kernel in ("cusparse", "fused")
    }


def _visible_gpus() -> list[str]:
    """By CuPy. The other ways to tell know nothing of CUDA_VISIBLE_DEVICES."""
    try:
        count, cupy = gpu.count_devices(), gpu.import_cupy()
    except BackendError:
        if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
            return []
        listed = [f"{card.name}, as nvidia-smi lists it" for card in listed_cards()]
        return listed or sorted(map(str, DEVICE_FILES.glob("nvidia[0-9]*")))
    runtime = cupy.cuda.runtime
    versions = f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"
    return [f"{number}: {Card.read(cupy, number)}; {versions}" for number in range(count)]


def examine(device: int, benchmark: Path | None = None) -> bool:
    """Print the findings, and say whether every usable back end is right, and any GPU usable."""
    with checking_processor():
        from gpupricer.cli.timing import write_benchmark
        from gpupricer.runs.audit import LIBRARIES, library_versions

    print("Versions")
    versions = {"gpupricer": __version__} | library_versions(
        *LIBRARIES, "hydra-core", *_GPU_PACKAGES
    )
    print(*(f"  {name:<14}{version}" for name, version in versions.items()), sep="\n")
    gpus = _visible_gpus()
    print("GPUs", *(f"  {line}" for line in gpus or ["none"]), "Back ends", sep="\n", flush=True)
    gpu.forget_records()
    findings, pricers = _Findings(), _pricers(device)
    for name, settings in pricers.items():
        print(f"  {name:<16}{findings.add(name, settings)}", flush=True)
    is_idle = bool(gpus) and any(pricers[name]["backend"] == "cupy" for name in findings.unusable)
    if benchmark:
        write_benchmark(benchmark, {name: pricers[name] for name in findings.right}, versions, gpus)
    if findings.faulty:
        print(f"Do not use what is faulty: {'; '.join(findings.faulty)}.")
    elif is_idle:
        print("The usable back ends agree, but the GPU is visible and not fully usable.")
    else:
        print("The usable back ends agree.")
    return not (findings.faulty or is_idle)


class _Findings:
    """The names of the pricers that were tried, by how each did."""

    def __init__(self) -> None:
        self.right, self.faulty, self.unusable = list[str](), list[str](), list[str]()
        self._reference: Floats | None = None

    def add(self, name: str, settings: dict[str, Any]) -> str:
        """Try one, and say how it did."""
        start = time.perf_counter()
        try:
            prices = _price_built_in_book(settings)
        except BackendError as error:
            self.unusable.append(name)
            return f"not usable. {error}"
        except Exception as error:  # Whatever a broken install raises is the finding.
            self.faulty.append(name)
            return f"FAILED: {type(error).__name__}: {error}"
        self._reference = prices if self._reference is None else self._reference
        published, apart = abs(prices[0] - LINETSKY / 2), np.abs(prices - self._reference).max()
        is_right = published <= 1e-6 and apart <= AGREEMENT
        (self.right if is_right else self.faulty).append(name)
        return (
            f"{'ok' if is_right else 'WRONG'}: {len(prices)} trades in "
            f"{time.perf_counter() - start:.1f} s with start-up; {apart:.0e} of spot from numpy, "
            f"{published:.0e} from Linetsky's price"
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="gpupricer-doctor", description=__doc__)
    parser.add_argument("--device", type=int, default=0, help="the GPU to try (default: 0)")
    parser.add_argument(
        "--benchmark",
        type=Path,
        metavar="FILE",
        help="also time each back end and kernel, in a minute or so, and write the figures as JSON",
    )
    open_streams()
    arguments = parser.parse_args()
    try:
        if arguments.benchmark:
            check_destination(arguments.benchmark, "--benchmark", [])
        sys.exit(0 if examine(arguments.device, arguments.benchmark) else 1)
    except (InputError, BackendError) as error:
        sys.exit(f"gpupricer-doctor: {error}")


if __name__ == "__main__":
    main()
