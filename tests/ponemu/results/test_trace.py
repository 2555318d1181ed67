import hashlib
import io
import json
import math

import numpy as np
import pytest

from ponemu.results.trace import Record, Trace


def test_records_are_written_in_time_order_and_the_digest_is_the_files():
    file = io.BytesIO()
    trace = Trace(file.write)
    for time_ps, node in [(7, "b"), (3, "b"), (7, "a"), (9, "a")]:
        trace.add(Record.of(time_ps, node, "tick", {"level": np.float32(0.5)}))
    trace.release(7)
    assert [json.loads(line) for line in file.getvalue().splitlines()] == [
        {"time_ps": 3, "node": "b", "event": "tick", "level": 0.5}
    ]
    early_digest = trace.digest()
    trace.release(math.inf)
    assert [json.loads(line)["node"] for line in file.getvalue().splitlines()] == [
        "b",
        "a",
        "b",
        "a",
    ]
    assert early_digest == trace.digest() == hashlib.sha256(file.getvalue()).hexdigest()


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"x": math.nan}, "JSON"), ({"x": b"raw"}, "JSON"), ({"node": "olt"}, "reserved")],
)
def test_fields_that_cannot_be_written_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Record.of(0, "a", "tick", fields)
