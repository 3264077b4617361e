"""Times with a zone. Arrow's own functions need a database of zones that Windows lacks, so these
use the one that comes with pandas."""

import numpy as np
import pyarrow as pa

from .arrays import from_numpy, from_texts, present, take, to_numpy


def local_times(array: pa.Array) -> pa.Array:
    """Times as the clocks of their zone showed them. Any other array is left as it is."""
    if not (zone := getattr(array.type, "tz", None)):
        return array
    import pandas as pd

    unit = array.type.unit
    instants = pd.DatetimeIndex(to_numpy(array, 0).astype(f"datetime64[{unit}]"), tz="UTC")
    clocks = instants.tz_convert(zone).tz_localize(None).to_numpy().view(np.int64)
    return from_numpy(clocks, present(array), pa.timestamp(unit))


def as_strings(array: pa.Array) -> pa.Array:
    """Arrow's cast of any array to text, in which a time with a zone ends in Z or as in +0100."""
    if not (zone := getattr(array.type, "tz", None)):
        return array.cast(pa.string())
    import pyarrow.compute as pc

    local = local_times(array)
    ahead = (to_numpy(local, 0) - to_numpy(array, 0)).astype(f"timedelta64[{array.type.unit}]")
    minutes, places = np.unique(np.trunc(ahead / np.timedelta64(1, "m")), return_inverse=True)
    offsets = (f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}{abs(m) % 60:02.0f}" for m in minutes)
    endings = take(from_texts(["Z"] * len(minutes) if zone == "UTC" else offsets), places)
    return pc.binary_join_element_wise(local.cast(pa.string()), endings, "")
