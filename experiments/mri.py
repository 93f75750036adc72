"""The MRI studies: the volume of brain that a radial-in field stimulates off target."""

from experiments.cli import run_as
from experiments.descriptions import VolumeCase, VolumeStudy

LEFT_MOTOR, RIGHT_MOTOR = (-48.0, -8.0, 50.0, 2.0), (48.0, -8.0, 50.0, 2.0)
_FEWER = {"exponents": (1.0, 2.0), "multipliers": (2.0, 8.0)}
CASES = (
    VolumeCase("motor cortex", (LEFT_MOTOR,)),
    VolumeCase("large target", ((-48.0, -8.0, 50.0, 20.0),)),
    VolumeCase("two sites", (LEFT_MOTOR, RIGHT_MOTOR), multipliers=(4.0, 8.0)),
    VolumeCase("target 1", ((-48.0, -21.0, 50.0, 2.0),), _FEWER["exponents"], _FEWER["multipliers"]),
    VolumeCase("target 2", ((-22.0, -20.0, 77.0, 2.0),), _FEWER["exponents"], _FEWER["multipliers"]),
    VolumeCase("target 3", ((5.0, 8.0, 61.0, 3.0),), _FEWER["exponents"], _FEWER["multipliers"]),
    VolumeCase("target 4", (RIGHT_MOTOR,), _FEWER["exponents"], _FEWER["multipliers"]),
    VolumeCase("sub-sampling", (LEFT_MOTOR,), (1.0,), (4.0,), (3.75,), far_shares=(0.1, 0.25, 0.5, 1.0), tolerance=0.5),
)


def describe(preset: str = "default") -> VolumeStudy:
    """Targets are x, y, z and radius in MNI mm. Both presets give the same study: they differ only on the sphere."""
    return VolumeStudy(name="mri", title="The MRI studies", cases=CASES)


if __name__ == "__main__":
    run_as("mri")
