import msgpack
from hypothesis import given, settings
from hypothesis import strategies as st

from scanpilot.formats import records
from scanpilot.stream import wire
from scanpilot.stream.messages import BODIES, decode

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(records.PRECURSOR_FIELDS), inner, max_size=3)
    ),
    max_leaves=4,
)
GOOD = {"v": 1, "type": "scan", "sender": "s", "seq": 1, "run": "r", "index": 0, "rt_s": 1, "ms_level": 1}


@settings(max_examples=300)
@given(st.binary(max_size=40), st.integers(0, 60))
def test_damaged_bytes_decode_to_a_message_or_a_fault(junk, at):
    frame = msgpack.packb(GOOD)
    message = decode([frame[:at] + junk + frame[at + len(junk) :], b"", b""])
    assert message.fault or message.envelope


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from([*GOOD, *wire.ScanBody.model_fields]), values, max_size=2),
    st.sampled_from(list(BODIES)),
    st.lists(st.sampled_from([b"", b"\xff" * 4, b"\xff" * 8, b"1" * 9]), max_size=3),
)
def test_any_fields_decode_to_a_usable_scan_or_a_fault(changes, kind, frames):
    message = decode([msgpack.packb(GOOD | {"type": kind} | changes), *frames])
    assert message.fault or message.envelope
    if message.scan:
        assert len(message.scan.mz) == len(message.scan.intensity)
        assert hash(message.scan.channel) is not None
        assert (
            wire.unpack(wire.pack({"v": 1, **records.scan_fields(message.scan)}))["index"]
            == message.scan.index
        )


def test_sizes_past_the_limits_are_refused():
    points = bytes(8 * (records.MAX_POINTS + 1))
    assert "over the limit" in decode([msgpack.packb(GOOD), points, points]).fault
    assert "over the limit" in decode([msgpack.packb(GOOD | {"name": "x" * wire.MAX_HEADER_BYTES})]).fault
    # Five bytes that claim an array of four billion items.
    assert "exceeds" in decode([b"\xdd\xff\xff\xff\xff"]).fault
