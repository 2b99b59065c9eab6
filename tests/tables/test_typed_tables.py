"""Catalogues as people type them, and designs as Minitab, JMP and Design-Expert save them."""

import pandas as pd
import pytest

import emo
from emo.tables import read_matrix


@pytest.fixture
def catalogue(tmp_path):
    def read(text, **options):
        (tmp_path / "parts.csv").write_text(text, encoding="utf-8")
        found = emo.Catalogue(tmp_path / "parts.csv", **options)
        return {label: found.row(label) for label in found.labels}

    return read


def test_a_first_row_is_units_only_above_numbers(catalogue):
    assert list(catalogue("class,size,load\nN,S,\nP,M,4\nQ,L,9\n")) == ["N", "P", "Q"]
    assert list(catalogue("class,size,load\n-,-,kN\nN,S,\nP,M,4\nQ,L,9\n")) == ["N", "P", "Q"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$3", '"$1,250.50"', "-$2"], [3, 1250.5, -2]),
        (['"3,50 €"', "", "12 €"], [3.5, None, 12]),
        (["£ 2", "4", "0"], [2, 4, 0]),
    ],
)
def test_prices_are_numbers(catalogue, cells, expected):
    text = "wood,price\n" + "".join(f"w{i},{cell}\n" for i, cell in enumerate(cells))
    assert [row["price"] for row in catalogue(text).values()] == expected


@pytest.mark.parametrize("cells", [("~0.7", "0.5"), ("<1", "<2"), ("$3", "€4"), ("2±1", "3±1")])
def test_what_is_nearly_a_number_is_named(catalogue, cells):
    with pytest.warns(UserWarning, match="in row 2, so it is text"):
        assert list(catalogue("wood,k,price\noak,{},$3\nfir,{},$2".format(*cells))) == [
            "oak",
            "fir",
        ]


def test_the_labels_and_a_block_of_units_are_chosen(catalogue):
    text = "Kind,Name,d,t,Name,d,t\nPipe,P1,1,0.1,P25,25.4,2.5\nPipe,P2,2,0.2,P51,50.8,5.1\n"
    for options, said in [
        ({}, "block = 2"),
        ({"block": 1}, "`index`"),
        ({"block": 3}, "it has 2 blocks"),
        ({"block": 1, "index": "Nane"}, "'Name'"),
    ]:
        with pytest.raises(emo.InputError, match=said):
            catalogue(text, **options)
    assert catalogue(text, index="Name", block=1)["P2"] == {"Kind": "Pipe", "d": 2, "t": 0.2}
    assert catalogue(text, index="Name", block=2)["P25"] == {"Kind": "Pipe", "d": 25.4, "t": 2.5}
    frame = pd.DataFrame({"d": [1, 2], "Name": ["P1", "P2"]})
    assert emo.Catalogue(frame, index="Name").row("P2") == {"d": 2}


@pytest.mark.parametrize(
    "text",
    [
        "StdOrder,RunOrder,PtType,Blocks,feed,speed\n2,1,1,1,4,90\n1,2,-1,1,2,70\n3,3,0,1,3,80",
        "StdOrder\tRunOrder\tCenterPt\tBlocks\tfeed\tspeed\twear\n"
        "2\t1\t1\t1\t4\t90\t*\n1\t2\t1\t1\t2\t70\t*\n3\t3\t0\t1\t3\t80\t*",
        "Pattern,Block,feed,speed,Y\n++,1,4,90,\n−−,1,2,70,\n00,2,3,80,",
        "Std,Run,Block,feed,speed\n2,1,Day 1,4,90\n1,2,Day 1,2,70\n3,3,Day 2,3,80",
    ],
)
def test_a_design_programs_own_columns_are_no_factors(text):
    names, values = read_matrix(text.encode())
    assert (names, values.tolist()) == (["feed", "speed"], [[4, 90], [2, 70], [3, 80]])


def test_a_factor_may_be_called_blocks_or_pattern():
    assert read_matrix(b"blocks,pattern\n2,1\n4,3\n")[0] == ["blocks", "pattern"]


def test_a_study_file_chooses_the_labels_and_the_block(cli, tmp_path):
    (tmp_path / "pipes.csv").write_text("Kind,Name,d,d\nPipe,P1,1,25\nPipe,P2,2,51\n")
    (file := tmp_path / "study.toml").write_text(
        '[variables]\npipe = { catalogue = "pipes.csv", index = "Name", block = 2 }\n'
        '[objectives]\nf = "min"\n'
    )
    assert cli("enqueue", file, "pipe=P2").code == 0
    assert "P2" in cli("pending", file).out
