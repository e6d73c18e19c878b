import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import IdIndex, check_ids, range_topic, tag_topic


def test_topics_keep_the_spelling_of_ids():
    ids = ["7", "007", "0x1151", "DW-1A2B"]
    check_ids([*ids, "东", "西"], "anchor")
    assert [range_topic(name) for name in ids] == [
        "anchor_7/range",
        "anchor_007/range",
        "anchor_0x1151/range",
        "anchor_DW_1A2B/range",
    ]
    assert range_topic("7", "cart 1") == "tag_cart_1/anchor_7/range"
    assert tag_topic("", "pose") == "pose"


@given(st.text(max_size=70))
def test_an_id_is_refused_or_makes_a_valid_topic(name):
    try:
        check_ids([name], "anchor")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert re.fullmatch(r"anchor(_[A-Za-z0-9]+)+/range", range_topic(name))


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["A", "A"], "'A' is listed twice"),
        (["DW-1", "DW_1"], "'DW-1' and 'DW_1' would share the topic"),
        (["--"], "letters or digits"),
        (["a" * 65], "too long"),
    ],
)
def test_ids_that_cannot_have_their_own_topic(ids, message):
    with pytest.raises(InputError, match=message):
        check_ids(ids, "anchor")


@pytest.mark.parametrize(
    ("ids", "name", "hex_text", "expected"),
    [
        (["007", "7"], "007", False, "007"),
        (["007", "7"], 7, False, "7"),
        (["007"], 7, False, "007"),
        (["007"], "7", False, None),
        (["007", "0x7"], 7, False, None),
        (["0x1151"], 4433, False, "0x1151"),
        (["0x1151"], 1151, False, None),
        (["0x1151"], "1151", False, None),
        (["0x1151", "4433"], "1151", True, "0x1151"),
        (["4433"], "1151", True, None),
        (["0x1A2B"], "0x1a2b", False, "0x1A2B"),
        (["1A2B"], "1a2b", True, "1A2B"),
    ],
)
def test_numbers_match_only_where_their_base_is_certain(ids, name, hex_text, expected):
    found = IdIndex(ids, hex_text=hex_text).find(name)
    assert (None if found is None else ids[found]) == expected


def test_a_near_miss_is_named():
    index = IdIndex(["007", "0x1151", "DW-1A2B"])
    assert "'007'" in index.hint("7")
    assert "'0x1151'" in index.hint("4433")
    assert "'DW-1A2B'" in index.hint("dw_1a2b")
    assert index.hint("8") == ""
