"""`gpupricer-doctor`: what is installed, what works, and whether the back ends agree."""

import argparse
import sys
import time

import numpy as np

import gpupricer
from gpupricer.arrays import Floats
from gpupricer.backends import gpu
from gpupricer.cli.streams import open_streams
from gpupricer.errors import BackendError
from gpupricer.runs.audit import LIBRARIES, library_versions

AGREEMENT = 1e-8
"""Of spot. The back ends take the same steps on the same grids."""

LINETSKY = 0.2464156905
"""Case 5 of V. Linetsky, "Spectral Expansions for Asian (Average Price) Options" (2004)."""

_GPU_PACKAGES = ("cupy-cuda12x", "cupy-cuda13x", "cupy", "cuda-toolkit")
_MODELS = (
    {"model": "black_scholes"},
    {"model": "merton", "jump_intensity": 1, "jump_mean": -0.1, "jump_std": 0.3},
    {"model": "kou", "jump_intensity": 3, "p_up": 0.6, "eta_up": 25, "eta_down": 25},
)


def _price_built_in_book(backend: str, device: int) -> Floats:
    """Over the spot: each model, each kind of strike, continuous and monthly."""
    results = [
        gpupricer.price(
            backend=backend,
            device=device,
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


def _describe_devices() -> list[str]:
    try:
        count, runtime = gpu.count_devices(), gpu.import_cupy().cuda.runtime
    except BackendError:
        return ["none usable"]
    lines = [f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"]
    for number in range(count):
        card = runtime.getDeviceProperties(number)
        lines.append(
            f"{number}: {card['name'].decode()}, {card['totalGlobalMem'] / 2**30:.0f} GiB, "
            f"sm_{card['major']}{card['minor']}"
        )
    return lines


def examine(device: int) -> bool:
    """Print the findings, and say whether every usable back end is right."""
    print("Versions")
    versions = {"gpupricer": gpupricer.__version__} | library_versions(
        *LIBRARIES, "hydra-core", *_GPU_PACKAGES
    )
    print(*(f"  {name:<14}{version}" for name, version in versions.items()), sep="\n")
    print("GPUs", *(f"  {line}" for line in _describe_devices()), "Back ends", sep="\n")
    reference, healthy = None, True
    for backend in ("numpy", "numba", "cupy"):
        start = time.perf_counter()
        try:
            prices = _price_built_in_book(backend, device)
        except BackendError as error:
            print(f"  {backend:<7}not usable. {error}")
            continue
        except Exception as error:  # Whatever a broken install raises is the finding.
            print(f"  {backend:<7}FAILED: {type(error).__name__}: {error}")
            healthy = False
            continue
        reference = prices if reference is None else reference
        published, apart = abs(prices[0] - LINETSKY / 2), np.abs(prices - reference).max()
        right = published <= 1e-6 and apart <= AGREEMENT
        healthy &= bool(right)
        print(
            f"  {backend:<7}{'ok' if right else 'WRONG'}: {len(prices)} trades in "
            f"{time.perf_counter() - start:.1f} s with start-up; {apart:.0e} of spot from numpy, "
            f"{published:.0e} from Linetsky's price"
        )
    print("The usable back ends agree." if healthy else "A back end is faulty: do not use it.")
    return healthy


def main() -> None:
    parser = argparse.ArgumentParser(prog="gpupricer-doctor", description=__doc__)
    parser.add_argument("--device", type=int, default=0, help="the GPU to try (default: 0)")
    open_streams()
    sys.exit(0 if examine(parser.parse_args().device) else 1)
