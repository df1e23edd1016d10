# ruff: noqa: RUF001
import numpy as np
import pytest

import bayesmort as bm


def eurostat(cell):
    rows = [
        f"A,NR,{age},F,AT\t100 \t{cell if age == 'Y2' else '70 '}"
        for age in ("Y_LT1", "Y1", "Y2", "Y3", "Y_OPEN")
    ]
    return "\n".join(["freq,unit,age,sex,geo\\TIME_PERIOD\t2019 \t2020 ", *rows])


def read_cell(tmp_path, cell):
    (tmp_path / "estat_demo_magec.tsv").write_text(eurostat(cell))
    return bm.read(tmp_path / "estat_demo_magec.tsv").sel(year=2020, age=2).squeeze()


@pytest.mark.parametrize("flag", ["i", "m", "bdep", "bdip", "bdm", "ep", "s", "p@N", "@P"])
def test_a_flagged_figure_is_the_figure(tmp_path, flag):
    assert read_cell(tmp_path, f"50 {flag}")["deaths"] == 50


@pytest.mark.parametrize("cell", [":", ": m", ": bdm", ": z", ": u"])
def test_a_flagged_colon_is_missing(tmp_path, cell):
    data = read_cell(tmp_path, cell)
    assert np.isnan(data["deaths"])
    assert "deaths_max" not in data


@pytest.mark.parametrize("cell", [": @C", ": @N", ": @P", ": b@C", ":@C", ": c", ": bc"])
def test_a_confidential_cell_is_read_as_before_2025(tmp_path, cell):
    assert read_cell(tmp_path, cell).equals(read_cell(tmp_path, "x"))


@pytest.mark.parametrize("cells", [("1.2 m", "900000", "5"), ("2 m", "3 m", "1 m")])
def test_millions_are_not_taken_for_a_flag(tmp_path, cells):
    rows = [f"{age},10,{cell}" for age, cell in zip((0, 1, "2+"), cells, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(["age,deaths,population", *rows]))
    with pytest.raises(bm.DataError, match=cells[0]):
        bm.read(tmp_path / "a.csv")


def regions(tmp_path, names, page):
    rows = "".join(f"{name},{age},10,1000\n" for name in names.split() for age in (0, 1, "2+"))
    (tmp_path / "a.csv").write_bytes(f"region,age,deaths,population\n{rows}".encode(page))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1250", "Łódzkie Śląskie Małopolskie Świętokrzyskie"),
        ("iso8859-2", "Łódzkie Śląskie Małopolskie Świętokrzyskie"),
        ("cp1250", "Gdańsk Poznań Kraków"),
        ("cp1250", "Středočeský Jihočeský Plzeňský"),
        ("cp1250", "Žilinský Košický Trenčiansky"),
        ("cp1250", "Győr-Moson-Sopron Békés Nógrád"),
        ("cp1250", "Međimurska Karlovačka Varaždinska"),
        ("cp1250", "Braşov Bacău Constanţa"),
        ("cp1254", "İstanbul Muğla Şanlıurfa Diyarbakır"),
        ("cp1257", "Klaipėda Šiauliai Panevėžys"),
        ("cp1257", "Rīga Liepāja Jūrmala Cēsis"),
        ("cp1252", "Höfuðborgarsvæðið Suðurnes Vestfirðir Þingeyjarsveit"),
        ("cp1252", "København Sjælland"),
        ("cp1252", "Genève Zürich Neuchâtel"),
        ("cp1252", "Coruña Málaga"),
        ("cp1252", "Maranhão Piauí"),
        ("cp1252", "Võru Pärnu"),
        ("cp1252", "Curaçao Türkiye Åland España Côte_d’Ivoire"),
        ("cp1252", "Gießen Moçmôdé"),
        ("cp850", "Köln München Gießen"),
        ("mac-roman", "Rhône Ardèche Hérault"),
        ("cp1251", "Москва Татарстан Новосибирская Свердловская Якутия"),
        ("cp1253", "Αττική Κρήτη Θεσσαλία Ήπειρος Πελοπόννησος Μακεδονία Αιγαίο Άνδρες"),
        ("cp932", "北海道 青森県 東京都 大阪府 神奈川県 沖縄県 京都府 福岡県 さいたま市"),
    ],
)
def test_place_names_keep_their_letters(tmp_path, page, names):
    with pytest.warns(bm.Notice, match="not UTF-8"):
        data = bm.read(regions(tmp_path, names, page))
    assert set(data["region"].to_numpy()) == set(names.split())


@pytest.mark.parametrize(
    ("page", "names"),
    [("cp1254", "Muğla Ankara"), ("cp1250", "Přerov Brno"), ("cp1250", "Győr Vas")],
)
def test_words_that_two_pages_could_spell_are_asked_about(tmp_path, page, names):
    with pytest.raises(bm.DataError, match=rf"{names.split()[0]}.*--encoding"):
        bm.read(regions(tmp_path, names, page))
    data = bm.read(regions(tmp_path, names, page), encoding=page)
    assert set(data["region"].to_numpy()) == set(names.split())
