import re
from typing import get_args, get_origin, get_type_hints

from controlplane.protocol import messages
from tests.conftest import ROOT


def test_compiled_modules_are_told_each_field_in_its_slot_and_with_its_type():
    text = (ROOT / "controlplane/protocol/messages.pxd").read_text()
    classes = re.findall(r"cdef class (\w+):\n((?:    cdef .*\n)+)", text)
    assert classes
    for name, body in classes:
        kind = getattr(messages, name)
        declared = [line.split()[1:] for line in body.splitlines()]
        assert [field for _, field in declared] == sorted(kind.__struct_fields__)
        assert f"check_slots({name})" in text
        for c_type, field in declared:
            hint = get_type_hints(kind)[field]
            if type(None) in get_args(hint):
                hint = get_args(hint)[0]
            assert c_type in ("object", (get_origin(hint) or hint).__name__)
