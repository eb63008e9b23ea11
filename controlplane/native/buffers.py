"""Short byte strings, for a module that runs interpreted; buffers.pxd has the compiled calls.

Compiled, these skip the slice objects, boxed integers and buffer protocol of the usual ways.
"""

Packed = bytes | bytearray


def zeros(count: int) -> bytearray:
    return bytearray(count)


def longs_in(packed: Packed) -> "memoryview[int]":
    """Point into it. The caller must keep it alive."""
    return memoryview(packed).cast("q")


def shorts_in(packed: Packed) -> "memoryview[int]":
    return memoryview(packed).cast("h")


def part_of(packed: Packed, start: int, end: int) -> bytes:
    if not 0 <= start <= end <= len(packed):
        raise IndexError("that part lies outside the bytes")
    return bytes(packed[start:end])


def put_part(target: bytearray, at: int, packed: bytes, start: int, end: int) -> int:
    """Write it from `at` on, growing `target` as needed. Returns where it ends."""
    return put_bytes(target, at, part_of(packed, start, end))


def put_bytes(target: bytearray, at: int, packed: bytes) -> int:
    target[at : at + len(packed)] = packed
    return at + len(packed)


def put_number(target: bytearray, at: int, label: bytes, number: int) -> int:
    return put_bytes(target, at, b"%s%d" % (label, number))
