"""A batch with its columns on a device. `batch.py` says what they hold.

The array march drops no entry of a matrix, and decides on the host which are shared.
"""

from dataclasses import dataclass

from gpupricer.backends.array.device import Device, upload_columns
from gpupricer.backends.batch import Batch, Form
from gpupricer.backends.namespace import DeviceArray
from gpupricer.models.law import Law


@dataclass(frozen=True)
class DeviceStages:
    length: DeviceArray
    variance: DeviceArray
    point: DeviceArray
    passed: DeviceArray
    distributed: DeviceArray
    decay: DeviceArray
    continuous: DeviceArray
    periods: DeviceArray
    steps: DeviceArray
    extra_steps: DeviceArray
    step_counts: DeviceArray
    """On the level that is being marched."""


@dataclass(frozen=True)
class DeviceBatch:
    width: DeviceArray
    spacing: DeviceArray
    centre: DeviceArray
    drift: DeviceArray
    growth: DeviceArray
    floating: DeviceArray
    intensity: DeviceArray
    artificial_diffusion: DeviceArray
    coefficients: DeviceArray
    first_stage: DeviceArray
    stages: DeviceStages
    law: Law
    form: Form


def upload_batch(device: Device, batch: Batch, level: int) -> DeviceBatch:
    stages = DeviceStages(
        **upload_columns(device, batch.stages),
        step_counts=device.upload(batch.stages.step_counts(level)),
    )
    return DeviceBatch(
        **upload_columns(device, batch, without=("negligible", "operator")),
        first_stage=device.upload(batch.stages.layout.starts),
        stages=stages,
        law=batch.law,
        form=batch.form,
    )
