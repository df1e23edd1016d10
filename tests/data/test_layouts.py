"""The same figures, laid out as agencies and people lay them out."""
# ruff: noqa: E501 (the lines of sample files are kept whole)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayesmort as bm

# By sex (female, male), year (2019, 2020) and age (0, 1-4, 5+).
DEATHS = [[[11, 2, 301], [12, 3, 302]], [[21, 4, 401], [22, 5, 402]]]
CELLS = [(s, y, a, DEATHS[s][y][a]) for s in range(2) for y in range(2) for a in range(3)]


def long(header, row, sexes, ages, years=("2019", "2020"), footer=""):
    rows = [row.format(sex=sexes[s], year=years[y], age=ages[a], n=n) for s, y, a, n in CELLS]
    return "\n".join([header, *rows, footer])


LAYOUTS = {
    "tidy": long("Year,Sex,Age,Deaths", "{year},{sex},{age},{n}", "FM", ("0", "1-4", "5+")),
    "capitals": long(
        "YEAR\tSEX\tAGEGROUP\tDEATHS", "{year}\t{sex}\t{age}\t{n}",
        ("FEMALE", "MALE"), ("UNDER 1 YEAR", "1 TO 4 YEARS", "5 YEARS AND OVER"),
    ),
    "r row names": long(
        '"","year","sex","age","Dx"', '"{n}0",{year},"{sex}","{age}",{n}',
        ("Women", "Men"), ("[0,1)", "[1,5)", "[5,Inf)"),
    ),
    "spanish letters": long(
        "Año;Sexo;Grupo de edad;Defunciones", "{year};{sex};{age};{n}",
        "MH", ("Menores de un año", "De 1 a 4 años", "5 y más años"),
    ),
    "french": long(
        "Année;Sexe;Classe d'âge;Nombre de décès", "{year};{sex};{age};{n}",
        "FH", ("Moins d'un an", "1 à 4 ans", "5 ans ou plus"), footer="\nChamp : France, 2020.",
    ),
    "german": long(
        "Jahr|Geschlecht|Altersgruppe|Sterbefälle", "{year}|{sex}|{age}|{n}",
        "wm", ("unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und älter"),
    ),
    "portuguese": long(
        "Ano;Sexo;Faixa etária;Óbitos", "{year};{sex};{age};{n}",
        ("Feminino", "Masculino"), ("Menor 1 ano", "1 a 4 anos", "5 anos e mais"),
    ),
    "exclusive ends": long("year,sex,age,deaths", "{year},{sex},{age},{n}", "FM", ("0-1", "1-5", "5+")),
    "unknown headings": long("yr,k1,k2,deaths", "{year},{sex},{age},{n}", "FM", ("<1", "1\u20134", "≥5")),
    "title with commas": long(
        "Deaths, Ruritania, 2019\nRows:,12\nyear,sex,age,deaths", "{year},{sex},{age},{n}",
        "FM", ("0", "1-4", "5+"), footer="Annual report, 2021\n1,A footnote about the table",
    ),
    "aligned text": long(
        "Deaths by age\n\nYear  Sex  Age group  Deaths", "{year}  {sex}  {age}  {n}",
        "FM", ("0", "1 to 4", "5 and over"),
    ),
    "statcan long": long(
        '"REF_DATE","GEO","DGUID","Age at time of death","Sex","Characteristics","UOM","UOM_ID",'
        '"SCALAR_FACTOR","SCALAR_ID","VECTOR","COORDINATE","VALUE","STATUS"',
        '"{year}","Canada","2016A0","Age at time of death, {age}","{sex}","Number of deaths","Number",'
        '"223","units","0","v{n}","1.{n}","{n}",""',
        ("Females", "Males"), ("under 1 year", "1 to 4 years", "5 years and over"),
    ),
    "eurostat sdmx": long(
        "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT:DEMO_MAGEC(1.0),01/01/24 23:00:00,A,NR,{sex},{age},AT,{year},{n},",
        "FM", ("Y_LT1", "Y1-4", "Y_OPEN"),
    ),
    "eurostat sdmx with both": long(
        "DATAFLOW,freq,sex,age,geo,TIME_PERIOD,OBS_VALUE",
        "ESTAT:DEMO_MAGEC(1.0),A:Annual,{sex},{age},AT:Austria,{year},{n}",
        ("F:Females", "M:Males"),
        ("Y_LT1:Less than 1 year", "Y1-4:From 1 to 4 years", "Y_GE5:5 years or over"),
    ),
    "abs sdmx": long(
        "DATAFLOW,MEASURE: Measure,SEX: Sex,AGE: Age,REGION: Region,TIME_PERIOD: Time Period,OBS_VALUE",
        "ABS:DEATHS_AGESPECIFIC(1.0.0),4: Deaths,{sex},{age},AUS: Australia,{year},{n}",
        ("2: Females", "1: Males"), ("0: 0", "A14: 1-4", "599: 5 and over"),
    ),
    "genesis flat": long(
        "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit;1_Merkmal_Code;1_Merkmal_Label;"
        "1_Auspraegung_Code;1_Auspraegung_Label;2_Merkmal_Code;2_Merkmal_Label;2_Auspraegung_Code;"
        "2_Auspraegung_Label;BEV002__Gestorbene__Anzahl",
        "12613;Statistik der Sterbefälle;JAHR;Jahr;{year};GES;Geschlecht;G;{sex};ALT;Altersjahre;A;{age};{n}",
        ("weiblich", "männlich"), ("unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und mehr"),
    ),
    "genesis table": """GENESIS-Tabelle: 12613-0003
Gestorbene: Deutschland, Jahre, Geschlecht, Altersjahre;;;;
Deutschland;;;;
Gestorbene (Anzahl);;;;
;männlich;;weiblich;
;2019;2020;2019;2020
unter 1 Jahr;21;22;11;12
1- bis 4-Jährige;4;5;2;3
5 Jahre und mehr;401;402;301;302
Alter unbekannt;-;-;-;-
Insgesamt;426;429;314;317
__________
© Statistisches Bundesamt (Destatis), 2023
Stand: 01.02.2023 / 10:00:00
""",
    "years across": """Deaths by sex and age
sex,age,2019,2020,Total
female,0,11,12,23
,1-4,2,3,5
,5+,301,302,603
male,0,21,22,43
,1-4,4,5,9
,5+,401,402,803
""",
    "ages across": """Number of deaths
Sex,Year,All ages,<1,1-4,5+
F,2019,314,11,2,301
F,2020,317,12,3,302
M,2019,426,21,4,401
M,2020,429,22,5,402
""",
    "compound headings": """age,deaths_f_2019,deaths_f_2020,MaleDeaths2019,Deaths (males) 2020
0,11,12,21,22
1-4,2,3,4,5
5+,301,302,401,402
""",
    "sections": """Table 2: Deaths, by age
Age group (years),2019,2020
Females,,
0,11,12
1-4,2,3
5 and over,301,302
Total,314,317
,,
,MALES,
0,21,22
1-4,4,5
5 and over(a),401,402
Total,426,429
(a) Includes centenarians.
""",
    "year sections": """Gestorbene
;männlich;weiblich
2019;;
unter 1;21;11
1 - 4;4;2
5 u. älter;401;301
2020;;
unter 1;22;12
1 - 4;5;3
5 u. älter;402;302
""",
    "three heading rows": """,Deaths,,,
,2019,,2020,
Age,Men,Women,Men,Women
0,21,11,22,12
1-4,4,2,5,3
5+,401,301,402,302
""",
    "sidra": '''"Tabela 2654 - Óbitos, ocorridos no ano, por sexo e idade"
"Variável - Número de óbitos ocorridos no ano (Pessoas)"
"Brasil","Idade do(a) falecido(a)","Ano x Sexo"
"Brasil","Idade do(a) falecido(a)","2019",,"2020"
"Brasil","Idade do(a) falecido(a)","Homens","Mulheres","Homens","Mulheres"
"Brasil","Menos de 1 ano","21","11","22","12"
"Brasil","Menos de 7 dias","9","-","9","4"
"Brasil","1 a 4 anos","4","2","5","3"
"Brasil","5 anos ou mais","401","301","402","302"
"Brasil","Idade ignorada","-","-","-","-"
"Fonte: IBGE - Pesquisa Estatísticas do Registro Civil"
''',
    "side by side": """Males,,,,Females
age,2019,2020,,age,2019,2020
0,21,22,,0,11,12
1-4,4,5,,1-4,2,3
5+,401,402,,5+,301,302
""".replace("2019", "Deaths 2019").replace("2020", "Deaths 2020"),
    "first block named above the headings": """Deaths in 2019
age,female,male
0,11,21
1-4,2,4
5+,301,401

Deaths in 2020
age,female,male
0,12,22
1-4,3,5
5+,302,402
""",
    "units row and grouped years": long(
        "year;sex;age;deaths\n-;;;-", "{year};{sex};{age};{n}", "FM", ("[0]", "[1-4]", "[5+]"),
        years=("2 019", "2 020"),
    ),
    "year of birth": long(
        "Année de naissance;Année;Sexe;Âge révolu;Décès", "1{n:03};{year};{sex};{age};{n}",
        "FH", ("0", "1-4", "5 ou plus"),
    ),
    "rates among the counts": long(
        "measure,sex,age,metric,year,val,upper,lower",
        "Deaths,{sex},{age},Number,{year},{n},999,0\nDeaths,{sex},{age},Rate,{year},7.5,9,0",
        ("Women+", "Men+"), ("<1 year", "1 to 4", "5 plus"),
    ),
    "two columns of age": long(
        "year,sex,age_from,age_to,deaths", "{year},{sex},{age},{n}", "FM", ("0,0", "1,4", "5,")
    ),
    "files joined": "year,age,female deaths,male deaths\n2019,0,11,21\n2019,1-4,2,4\n2019,5+,301,401\n"
    "year,age,female deaths,male deaths\n2020,0,12,22\n\n2020,1-4,3,5\n2020,5+,302,402\n",
}  # fmt: skip


def assert_is_the_table(data):
    assert data["deaths"].dims == ("sex", "year", "age")
    assert list(data["sex"]) == ["female", "male"]
    assert list(data["year"]) == [2019, 2020]
    assert list(data["age"]) == [0, 1, 5]
    assert list(data["age_width"]) == [1, 4, np.inf]
    assert_array_equal(data["deaths"], DEATHS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_table(write, layout):
    assert_is_the_table(bm.read(write(LAYOUTS[layout])))


def test_eurostat_tsv_is_named_by_its_file(write):
    content = (
        "freq,unit,sex,age,geo\\TIME_PERIOD\t2019 \t2020 \n"
        "A,NR,F,Y_LT1,AT\t11 \t12 p\nA,NR,F,Y1-4,AT\t2 \t3 bep\nA,NR,F,Y_OPEN,AT\t301 \t302 \n"
        "A,NR,M,Y_LT1,AT\t21 \t22 \nA,NR,M,Y1-4,AT\t4 \t5 \nA,NR,M,Y_OPEN,AT\t401 \t402 \n"
        "A,NR,M,UNK,AT\t: \t0 \nA,NR,M,Y5,AT\t: \t: \n"
    )
    assert_is_the_table(bm.read(write(content, "estat_demo_magec.tsv")))
    with pytest.raises(bm.DataError, match="variable=deaths"):
        bm.read(write(content, "download.tsv"))
    assert_is_the_table(bm.read(write(content, "download.tsv"), labels={"variable": "deaths"}))


def test_a_column_called_total_beside_a_sex_column_is_the_figure(write):
    ages = ("Menores de 1 año", "De 1 a 4 años", "De 5 y más años")
    content = long(
        "Sexo;Edad;Periodo;Total", "{sex};{age};{year};{n}", ("Mujeres", "Hombres"), ages
    )
    assert_is_the_table(bm.read(write(content), columns={"deaths": "Total"}))
    assert_is_the_table(bm.read(write(content, "defunciones.csv")))


def test_sheets_are_labelled_by_their_names(workbook):
    ages = ("0", "1-4", "5+")
    sheets = {"Read me": [["About these deaths"], ["Edition", 3]]}
    for s, sex in enumerate(("Femmes", "Hommes")):
        for y, year in enumerate((2019, 2020)):
            sheets[f"{sex} {year}"] = [[], [None, "Âge", "Décès"]]
            sheets[f"{sex} {year}"] += [
                [None, *row] for row in zip(ages, DEATHS[s][y], strict=True)
            ]
    path = workbook(sheets)
    assert_is_the_table(bm.read(path))
    assert list(bm.read(path, sheet="hommes 2020")["deaths"].squeeze()) == [22, 5, 402]
    assert list(bm.read(path, sheet=1)["deaths"].squeeze()) == [11, 2, 301]
    with pytest.raises(bm.DataError, match="Did you mean 'Hommes 2020'"):
        bm.read(path, sheet="Homes 2020")


def test_files_are_told_apart_by_their_names(write):
    paths = [
        write("age,deaths\n0,{}\n1-4,{}\n5+,{}\n".format(*DEATHS[s][y]), f"{sex}_{year}.csv")
        for s, sex in enumerate(("females", "males"))
        for y, year in enumerate((2019, 2020))
    ]
    assert_is_the_table(bm.read(*paths))


def test_dataframes_in_any_shape(write):
    frame = pd.read_csv(write(LAYOUTS["tidy"]))
    before = frame.copy()
    assert_is_the_table(bm.read(frame))
    assert_is_the_table(bm.read(frame.set_index(["Sex", "Age"])))
    assert_is_the_table(bm.read(frame.convert_dtypes().astype({"Sex": "category"})[::-1]))
    assert_is_the_table(bm.read(frame.pivot(index="Age", columns=["Sex", "Year"])))
    assert_is_the_table(bm.read(frame.assign(Year=pd.to_datetime(frame["Year"].astype(str)))))
    pd.testing.assert_frame_equal(frame, before)


def test_columns_override_the_guess(write):
    content = long("t,g,k,deaths,fixed", "{year},{sex},{age},1,{n}", "21", ("0", "1", "5"))
    options = {"sex_codes": {1: "male", 2: "female"}}
    roles = {"year": "t", "sex": "g", "age": "k", "deaths": "fixed"}
    assert_is_the_table(bm.read(write(content), columns=roles, **options))
    renames = {name: role for role, name in roles.items()}
    assert_is_the_table(bm.read(write(content), columns=renames, **options))
    with pytest.raises(bm.DataError, match="Did you mean 'fixed'"):
        bm.read(write(content), columns=roles | {"deaths": "fixd"}, **options)


def test_regions_keep_their_zeros_and_their_names(write):
    path = write(
        "county_code,county,state,age,deaths\n01001,Ash,North,0,1\n01001,Ash,North,1+,2\n"
        "02001,Ash,South,0,3\n02001,Ash,South,1+,4\n02003,Elm,South,0,5\n02003,Elm,South,1+,6\n"
    )
    data = bm.read(path)
    assert list(data["region"]) == ["01001", "02001", "02003"]
    assert list(data["state"]) == ["North", "South", "South"]
    assert_array_equal(bm.read(path, select={"region": "Elm"})["deaths"], [[5, 6]])


def test_a_column_with_one_value_is_a_label(write):
    data = bm.read(
        write("County,County Code,Race,age,deaths\nAsh,06073,Any,0,1\nAsh,06073,Any,1+,2\n")
    )
    assert data["deaths"].dims == ("age",)
    assert (data.attrs["region"], data.attrs["region_name"], data.attrs["race"]) == (
        "06073",
        "Ash",
        "Any",
    )


def test_an_unknown_column_that_tells_rows_apart_is_a_group(write):
    data = bm.read(write("quintile,age,deaths\n1,0,1\n1,1+,2\n2,0,3\n2,1+,4\n"))
    assert_array_equal(data["deaths"].sel(quintile="2"), [3, 4])
    summed = bm.read(write("month,age,deaths\n1,0,1\n1,1+,2\n2,1+,4\n"), columns={"sum": "month"})
    assert_array_equal(summed["deaths"], [1, 6])


def test_the_margin_of_error_of_qx_is_kept_on_its_scale(write):
    text = "Age,qx,m.e.(qx),ex,m.e.(ex)\n0,10,1,71,0.1\n1+,1000,0,70.7,0.1\n"
    data = bm.read(write(text), rates_per=1000)
    assert set(data) == {"qx", "qx_margin", "ex"}
    assert_array_equal(data["qx_margin"], [0.001, 0])


def test_statcan_elements_become_variables(write):
    elements = {
        "Number of survivors at age x (lx)": (100000, 99000),
        "Number of deaths between age x and x+1 (dx)": (1000, 99000),
        "Death probability between age x and x+1 (qx)": (0.01, 1),
        "Margin of error of the death probability (m.e.(qx))": (0.001, 0),
        "Number of life years lived between age x and x+1 (Lx)": (99100, 7000000),
        "Life expectancy (in years) at age x (ex)": (71, 70.7),
    }
    rows = [
        f'2020/2022,{geo},{age},Both sexes,"{element}",{values[a]}'
        for geo in ("Canada", "Quebec")
        for a, age in enumerate(("0 years", "1 year and over"))
        for element, values in elements.items()
    ]
    data = bm.read(write("\n".join(["REF_DATE,GEO,Age group,Sex,Element,VALUE", *rows])))
    assert set(data) == {"lx", "dx", "qx", "qx_margin", "Lx", "ex"}
    quebec = data.sel(region="Quebec", sex="total", year=2021)
    assert_array_equal(quebec["qx"], [0.01, 1])
    assert_array_equal(quebec["qx_margin"], [0.001, 0])
    assert_array_equal(quebec["Lx"], [99100, 7000000])


@pytest.mark.parametrize(
    ("header", "variables"),
    [
        ("x,Dx,Ex", ["deaths", "exposure"]),
        ("age,dx,ex", ["deaths", "exposure"]),
        ("AGE,DX,EX", ["deaths", "exposure"]),
        ("age,D,E", ["deaths", "exposure"]),
        ("age,lx,ex", ["lx", "ex"]),
        ("Age,Lx,Ex", ["lx", "ex"]),
        ("AGE,LX,DX", ["lx", "dx"]),
        ("age,nLx,lx", ["Lx", "lx"]),
        ("age,deaths,Person-years", ["deaths", "exposure"]),
    ],
)
def test_symbols_are_read_by_case_and_company(write, header, variables):
    data = bm.read(write(f"{header}\n0,1,30\n1+,2,40\n"))
    assert {name: float(data[name][0]) for name in data} == dict(
        zip(variables, (1, 30), strict=True)
    )


def test_wpp_population_is_in_thousands(write):
    header = "LocID,Location,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal"
    rows = "4,Ruritania,Medium,2020,2020.5,0-4,0,5,1.250,1.125,2.375\n4,Ruritania,Medium,2020,2020.5,5+,5,-1,10,11,21"
    data = bm.read(write(f"{header}\n{rows}\n"))
    assert_array_equal(data["population"].squeeze(), [[1125, 11000], [1250, 10000], [2375, 21000]])


def test_hmd_periods_go_by_their_middle_year(write):
    def hmd(what, figure):
        rows = [
            f"  {y}  {a}  {figure}  .  {figure}"
            for y in ("1950-1954", "1955-1959")
            for a in ("0", "1-4", "5+")
        ]
        title = f"Isle of Man, {what} (period 5x5), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"
        return write(
            "\n".join([title, "", "  Year  Age  Female  Male  Total", *rows]), f"{what[0]}.txt"
        )

    data = bm.read(hmd("Exposure to risk", "100.125"), hmd("Deaths", "1.50"))
    assert list(data["year"]) == [1952, 1957]
    assert (data["deaths"].sel(sex="female") == 1.5).all()
    assert (data["exposure"].sel(sex="total") == 100.125).all()
    assert data["deaths"].sel(sex="male").isnull().all()


def test_hfd_end_ages_are_one_year_wide(write):
    title = (
        "Ruritania, Period fertility rates by calendar year and age\nLast modified: 19/04/2023\n"
    )
    data = bm.read(write(title + "Year Age ASFR\n2000 12- 0.001\n2000 13 0.002\n2000 14+ 0.003\n"))
    assert list(data["age"]) == [12, 13, 14]
    assert list(data["age_width"]) == [1, 1, 1]
    assert_array_equal(data["asfr"], [[0.001, 0.002, 0.003]])


def test_a_life_table_with_worded_headings_and_qx_per_thousand(write):
    content = """Tábua Completa de Mortalidade - Homens - 2019
Idades;Probabilidades de Morte;Óbitos;l ( X );L (X, N);Expectativa de Vida
Exatas;entre Duas Idades Exatas;D (X, N);;;à Idade X
(X);Q (X, N) (Por Mil);;;;E(X)
0;12,5;1250;100000;98819;73,1
1 ou mais;1000,0;98750;98750;7207000;73,0
"""
    infants = bm.read(write(content)).sel(sex="male", year=2019, age=0)
    expected = {"qx": 0.0125, "lx": 100000, "dx": 1250, "Lx": 98819, "ex": 73.1}
    assert {name: infants[name].item() for name in infants} == expected


def test_regions_across_the_columns(write):
    data = bm.read(write("Deaths by age and region\nage,North,South,Total\n0,1,2,3\n1+,3,4,7\n"))
    assert_array_equal(data["deaths"].sel(region=["North", "South"]), [[1, 3], [2, 4]])
    assert data.sizes["region"] == 2


def test_a_renamed_region_stays_one(write):
    data = bm.read(
        write("region_code,region,year,age,deaths\n01,Old,2000,0+,1\n01,New,2001,0+,2\n")
    )
    assert_array_equal(data["deaths"], [[1], [2]])


def test_an_abridged_table_keeps_its_publishers_ax(write):
    data = bm.read(write("age,lx,dx,Lx\n0,1000,100,920\n1-4,900,0,3600\n5+,900,900,45000\n"))
    assert_array_equal(data["ax"], [0.2, 2, 50])


def test_a_worked_example_on_a_notes_sheet_is_not_data(workbook):
    sheets = {
        "Methodology": [["Age", "Deaths"], ["4 weeks", 1], ["see below", 2]],
        "Table": [["Age", "Deaths"], ["0", 3], ["1+", 4]],
    }
    assert_array_equal(bm.read(workbook(sheets))["deaths"], [3, 4])


def test_codes_across_the_columns_are_not_years(write):
    data = bm.read(write("Deaths by region\nage,R0900,R1999\n0,1,2\n1+,3,4\n"))
    assert list(data["region"]) == ["R0900", "R1999"]
