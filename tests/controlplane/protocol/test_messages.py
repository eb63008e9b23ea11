import re
import subprocess
import sys
from typing import get_args, get_origin, get_type_hints

import pytest

from controlplane.protocol import messages
from tests.conftest import ROOT
from vermilion.run.compiled import AGENTS_COMPILED


def test_compiled_modules_are_told_each_field_in_its_slot_and_with_its_type():
    text = (ROOT / "controlplane/protocol/messages.pxd").read_text()
    classes = re.findall(r"cdef class (\w+):\n((?:    cdef .*\n)+)", text)
    assert classes
    for name, body in classes:
        kind = getattr(messages, name)
        declared = [line.split()[1:] for line in body.splitlines()]
        assert [field for _, field in declared] == sorted(kind.__struct_fields__)
        assert f'check_slots({name}, "{" ".join(field for _, field in declared)}")' in text
        for c_type, field in declared:
            hint = get_type_hints(kind)[field]
            if type(None) in get_args(hint):
                hint = get_args(hint)[0]
            assert c_type in ("object", (get_origin(hint) or hint).__name__)


EDITED = """
from controlplane.protocol import messages
source = open(messages.__file__).read()
assert {0!r} in source
exec(source.replace({0!r}, {1!r}), vars(messages))
import node_agent.tor
"""


@pytest.mark.skipif(not AGENTS_COMPILED, reason="interpreted modules read fields by name")
@pytest.mark.parametrize(
    "edit",
    [
        ("    took_row:", "    stamp: int = 0\n    took_row:"),
        ("    took_row:", "    zone: int = 0\n    took_row:"),
        ("    took_row:", "    took_rows:"),
        ("    sent_ns:", "    at_ns:"),
    ],
)
def test_a_message_that_was_edited_alone_is_refused(edit):
    command = [sys.executable, "-c", EDITED.format(*edit)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "ImportError: The fields of Down" in result.stderr
