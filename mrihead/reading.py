"""Open a lead field of any kind."""

from __future__ import annotations

from pathlib import Path

import h5py

from mrihead.leadfield import FORMAT, LeadField, read_own
from mrihead.roast import SUFFIX, read_roast
from mrihead.simnibs import DATASET, read_simnibs
from neurosea_errors import InputError

_KINDS = f"Give SimNIBS's *_leadfield_*.hdf5, ROAST's *{SUFFIX} or a NIfTI segmentation."
_ORDINARY = "this is an ordinary ROAST simulation, not a lead field: it has no A_all. Run roast(subject, 'leadField')."


def read_lead_field(path: str | Path) -> LeadField:
    """A lead field that SimNIBS, ROAST or `LeadField.save` wrote. Only the brain's part is held in memory."""
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"there is no such file. {_KINDS}")
        if not h5py.is_hdf5(path):
            raise InputError(_ORDINARY if path.name.endswith(SUFFIX) else f"this is not an HDF5 lead field. {_KINDS}")
        with h5py.File(path) as file:
            if file.attrs.get("format") == FORMAT:
                return read_own(file)
            if DATASET in file:
                return read_simnibs(file)
            if "A_all" in file:
                return read_roast(file, path)
        raise InputError(_ORDINARY if path.name.endswith(SUFFIX) else f"this HDF5 file holds no lead field. {_KINDS}")
    except (OSError, KeyError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: it is cut short, damaged or still being written ({error}). Copy or make it again."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
