import pytest

from rig.errors import CortirigError
from rig.tables import read_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("时间(s),肱二头肌(μV)", "gbk"),
        ("id,name\n1,张伟", "gbk"),
        ("id,side\n1,左", "gbk"),
        ("시간(s),이두근(mV)", "cp949"),
        ("id,group\n1,뇌졸중", "cp949"),
        ("時間(s),上腕二頭筋(mV)", "cp932"),
        ("t,トルク (Nm)", "cp932"),
        ("t,angle (°)", "cp932"),
        ("Größe,Gerät,EMG (µV),Winkel (°)", "cp1252"),
        ("don’t “go” – Šimon", "cp1252"),
        ("créé,Müller,ação", "cp1252"),
    ],
)
def test_a_code_page_is_recognised(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.csv") == text


def test_a_few_characters_that_fit_two_code_pages_are_refused(tmp_path):
    (tmp_path / "a.csv").write_bytes("id,name\n1,김민".encode("cp949"))
    with pytest.raises(CortirigError, match=r"GBK \(Chinese\) or CP949 \(Korean\).*UTF-8"):
        read_text(tmp_path / "a.csv")
