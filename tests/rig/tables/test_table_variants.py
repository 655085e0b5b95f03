"""Forms of a table that were once misread or refused."""

import numpy as np
import pytest

from rig.errors import CortirigError
from rig.formats import open_any
from rig.study.participants import read_participants
from rig.tables import numeric_column, read_matrix, read_table


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
    return path


@pytest.mark.parametrize(
    "content",
    [
        "id,x\na,1.2005E+03\nb,2.450E+03\n",
        'id,x\na,"1,200.5"\nb,"2,450"\n',
        "id;x\na;1.200,5\nb;2.450\n",
        "id,x\na,１２００．５\nb,2450\n",
        "id,x\na,1200.5\nb,2450\nTotal,3650.5\nMean,1825.25\n",
        "```csv\nid,x\na,1200.5\nb,2450\n```\n",
    ],
)
def test_the_numbers_are_those_of_the_clean_table(tmp_path, content):
    assert read_table(saved(tmp_path, content))["x"].tolist() == [1200.5, 2450]


def test_a_spreadsheet_error_in_the_first_column_is_no_comment(tmp_path):
    with pytest.raises(CortirigError, match="row 3, column x: '#DIV/0!'"):
        numeric_column(read_table(saved(tmp_path, "x,id\n1,a\n#DIV/0!,b\n2,c\n")), "x")


def test_a_group_is_one_group_however_it_was_typed(tmp_path):
    content = "id,group\n1,Légère\n2,légère.\n3,l".encode() + b"\xe9g\xc3\xa8re\n"
    assert {row.group for row in read_participants(saved(tmp_path, content))} == {"légère"}


def labelled(matrix, rows, columns):
    lines = [[label, *map(str, values)] for label, values in zip(rows, matrix, strict=True)]
    return "\n".join(",".join(line) for line in [["", *columns], *lines])


def test_a_matrix_follows_its_labels(tmp_path):
    matrix = np.arange(36.0).reshape(6, 6)
    axes, inputs = np.array(["Fx", "Fy", "Fz", "Mx", "My", "Mz"]), [f"V{n}" for n in range(1, 7)]
    order = [3, 4, 5, 0, 2, 1]
    shuffled = labelled(matrix[order], axes[order], inputs)
    assert np.array_equal(read_matrix(saved(tmp_path, shuffled), (6, 6)), matrix)
    with pytest.raises(CortirigError, match="row 1: the columns are in the order V6, V5"):
        read_matrix(saved(tmp_path, labelled(matrix, axes, inputs[::-1])), (6, 6))
    with pytest.raises(CortirigError, match="Transpose"):
        read_matrix(saved(tmp_path, labelled(matrix.T, inputs, axes)), (6, 6))


@pytest.mark.parametrize("cell", ["about 0.5", "#REF!"])
def test_a_wrong_first_sample_is_not_taken_for_the_header(tmp_path, cell):
    path = saved(tmp_path, f"a,b,c\n{cell},1.5,2.5\n" + "0.5,1.5,2.5\n" * 9)
    with pytest.raises(CortirigError, match="row 2, column 1"), open_any(path, rate=10, unit="V"):
        pass
