import pytest

from controlplane.model.errors import InputError
from vermilion.text.units import format_size, format_time, parse_rate, parse_size, parse_time


@pytest.mark.parametrize(
    ("parse", "texts", "value"),
    [
        (parse_rate, ["40Gbps", "40 gbps", "40G", " 40 Gb/s", "4e10", 40e9, "5GB/s"], 40 * 10**9),
        (parse_size, ["10MB", "10 mb", "10M", "0.01GB", 10**7], 10**7),
        (parse_size, ["1.5GiB", "1536 MiB"], 3 << 29),
        (parse_time, ["100ms", "0.1 s", "1e5us"], 10**8),
        (parse_time, ["5us", "5µs", "5μs", "5000ns"], 5000),
    ],
)
def test_units_read_as_people_type_them(parse, texts, value):
    assert [parse(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_rate, "-5Gbps", "negative"),
        (parse_rate, "5 furlongs", "Unknown unit 'furlongs'"),
        (parse_rate, float("nan"), "Cannot read"),
        (parse_rate, True, "Cannot read"),
        (parse_rate, "1e99G", "too large"),
        (parse_size, "10Mb", "bits or bytes"),
        (parse_size, "1,5GB", "Cannot read"),
        (parse_time, "100", "needs a unit"),
    ],
)
def test_a_bad_quantity_is_named(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_figures_print_with_three_digits():
    assert [format_size(999_600), format_size(0), format_time(4500)] == ["1 MB", "0 B", "4.5 µs"]
