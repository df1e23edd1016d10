import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.reading.formats._xtbml import parse_xtbml

TABLE = """<?xml version="1.0"?>{doctype}<XTbML><ContentClassification>
<ContentType>Annuitant Mortality</ContentType><TableName>{name}</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>{factor}</ScalingFactor>
<AxisDef id="Age"><AxisName>Age</AxisName><Increment>1</Increment></AxisDef></MetaData>
<Values><Axis><Y t="0">0.1</Y><Y t="1">{second}</Y><Y t="2">0.5</Y><Y t="{last}">1</Y></Axis>
</Values></Table></XTbML>"""


def table(**changes):
    usual = {"doctype": "", "name": "Invented, Female", "factor": 0, "second": 0.2, "last": 3}
    return TABLE.format(**usual | changes).encode()


def test_an_empty_figure_is_missing():
    (found,) = parse_xtbml("t.xml", table(second=""))
    np.testing.assert_array_equal(found.values, [0.1, np.nan, 0.5, 1])
    assert (found.name, found.steps) == ("Invented, Female", {"age": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"doctype": '<!DOCTYPE x [<!ENTITY e SYSTEM "other.txt">]>', "name": "&e;"}, "document"),
        ({"factor": 3}, "scaling factor 3"),
        ({"last": 2}, "two figures"),
        ({"second": "many"}, "many"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(bm.DataError, match=message):
        parse_xtbml("t.xml", table(**changes))


def test_real_tables_match_another_reader(reference):
    for row in pd.read_csv(reference / "actuarial/xtbml_index.csv").itertuples():
        content = (reference / "actuarial/xtbml" / row.file).read_bytes()
        values = parse_xtbml(row.file, content)[row.table].values
        axes = [f"{d.title()} {i[0]}-{i[-1]}" for d, i in values.indexes.items()]
        assert " x ".join(axes) == row.axes
        assert float(values.sum()) == pytest.approx(row.sum_of_values)
        assert values.loc[tuple(map(int, row.sample_index.split()))].item() == row.sample_value
