import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from streams.engine.text_index import TextIndex

TEXTS = st.none() | st.text("abé", max_size=4)


@given(st.lists(TEXTS, unique=True), st.lists(TEXTS), st.integers(0, 2))
def test_texts_are_found_where_a_list_has_them(known, wanted, skipped):
    index = TextIndex(pa.array(known, pa.string()))
    found = index.find(pa.array(wanted, pa.string())[skipped:])
    expected = [known.index(text) if text and text in known else -1 for text in wanted[skipped:]]
    assert found.tolist() == expected
