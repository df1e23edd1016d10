import bayesmort as bm

CAUSES = ["A00-B99", "D50-D89", "N00-N98"]


def test_icd_codes_as_headings_are_neither_ages_nor_filler(tmp_path):
    rows = [
        f"2020,{age},1000,{6 * (age + 1)},{age + 1},{2 * age + 2},{3 * age + 3}" for age in range(4)
    ]
    path = tmp_path / "causes.csv"
    path.write_text("\n".join([f"year,age,exposure,deaths,{','.join(CAUSES)}", *rows]))
    assert bm.read(path)["deaths"].sum() == 60
    by_cause = bm.read(path, columns={"deaths": "@E:G"})["deaths"].sum(["year", "age"])
    assert by_cause.to_series().to_dict() == dict(zip(CAUSES, [10, 20, 30], strict=True))
