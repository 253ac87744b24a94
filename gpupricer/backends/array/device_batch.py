"""A batch with its columns on a device. `batch.py` says what they hold.

The array march drops no entry of a matrix, and decides on the host which are shared.
"""

from dataclasses import dataclass, fields

from gpupricer.backends.array.device import Device
from gpupricer.backends.batch import STAGE_COLUMNS, Batch, Form, Plan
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
        **{name: device.upload(batch.stages[name].copy()) for name in STAGE_COLUMNS},
        step_counts=device.upload(batch.stage_steps(level)),
    )
    columns = (field.name for field in fields(DeviceBatch) if field.name in Plan.fields)
    return DeviceBatch(
        **{name: device.upload(batch.plans[name].copy()) for name in columns if name != "form"},
        coefficients=device.upload(batch.coefficients),
        first_stage=device.upload(batch.layout.starts),
        stages=stages,
        law=batch.law,
        form=batch.form,
    )
