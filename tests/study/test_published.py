"""The file of published rates that a config compares itself with."""

from pathlib import Path

import pytest

from caviar_mc.errors import InputError
from caviar_mc.study.experiment import load_experiment

HEADER = "T,method,alpha,rate\n"


def published(config, text, **changes):
    Path("theirs.csv").write_text(text)
    return load_experiment(config(published="theirs.csv", T=[150, 300], **changes)).published


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method,alpha\n", "line 1: the header lacks T, rate"),
        (HEADER + "150,arb,0,05,0,06\n", "line 2: .*write decimals with a point"),
        (HEADER + "150,arb,0.05,0.06\n150,arb,0.05,0.07\n", "line 3: it repeats the cell"),
        (HEADER + "150,arb,0.05,6\n", "line 2: .*rate"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(config, text, message):
    with pytest.raises(InputError, match=message):
        published(config, text)


def test_empty_rows_and_those_of_another_holdout_are_passed_over(config):
    text = "T;holdout;method;alpha;rate\n150;50;arb;0.05;0.06\n;;;;\n150;99;arb;0.05;0.07\n"
    assert [row.rate for row in published(config, text, holdout=50)] == [0.06]
