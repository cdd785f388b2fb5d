import numpy as np
import pyarrow as pa
import pytest


@pytest.fixture(scope="session")
def readings():
    """Forty sensors of 20,000 rows, with nulls."""
    sensors, each = 40, 20_000
    rng = np.random.default_rng(1)
    values = rng.integers(-20, 21, sensors * each).cumsum() / 100
    return pa.table(
        {
            "sensor": np.repeat([f"s{k:03}" for k in range(sensors)], each),
            "ts": pa.array(np.tile(1_767_225_600_000 + 10_000 * np.arange(each), sensors), pa.timestamp("ms")),
            "value": pa.array(values, mask=np.arange(len(values)) % 1000 == 999),
        },
        metadata={"origin": "generated"},
    )
