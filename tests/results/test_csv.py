import io

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bayesmort.results._tables import as_text, csv_text

LABELS = st.text('a0=-+ ,"\né', min_size=1)


@given(st.lists(st.tuples(LABELS, st.integers(0, 9999), st.floats(), st.booleans()), min_size=1))
def test_the_commands_csv_reads_back_as_that_of_pandas_does(rows):
    table = pd.DataFrame(rows, columns=["=region", "a,ge", "mx", "unreliable"])

    def read(text):
        kinds = {"'=region": str, "mx": float}
        return pd.read_csv(io.StringIO(text), dtype=kinds, float_precision="round_trip")

    by_pandas = table.map(as_text).rename(columns=as_text).to_csv(index=False)
    pd.testing.assert_frame_equal(read(csv_text(table)), read(by_pandas), check_exact=True)
    assert csv_text(table).endswith(csv_text(table, header=False))
