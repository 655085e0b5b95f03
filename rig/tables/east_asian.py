"""Tell the Chinese, Korean and Japanese code pages of Windows from each other and from ours.

A general detector (charset-normalizer) misreads the few words of a table's heading more often.
"""

import re

# Each code page's narrow form, and the first bytes of its symbols and everyday characters.
_CODE_PAGES = {
    "GBK (Chinese)": ("cp936", "gb2312", {*range(0xA1, 0xA4), 0xA6, *range(0xB0, 0xD8)}),
    "CP949 (Korean)": ("cp949", "euc_kr", {*range(0xA1, 0xA4), 0xA5, 0xA7, *range(0xB0, 0xC9)}),
    "Shift-JIS (Japanese)": ("cp932", "cp932", {*range(0x81, 0x84), *range(0x87, 0x99)}),
}
_LAB_WORDS = re.compile(
    "μV|°|℃|时间|肌|力|角度|通道|采样|患者|对照|编号|组|卒中|左|右"
    "|시간|근전도|이두|삼두|각도|채널|환자|대조|번호|그룹|뇌졸중|왼|오른|좌측|우측|힘|토크"
    "|時間|筋|被験者|対照"
)
# Western quotation marks, dashes and Š before a letter are valid Shift-JIS too.
_WESTERN_BYTES = re.compile(rb"(?:[\x00-\x7f]|[\x84\x85\x8a\x8c\x8e\x91-\x97](?![\x80-\xff]))*")


def east_asian_readings(data: bytes, own_code_page: str) -> dict[str, str]:
    """The text under each of these code pages that fits it best; mostly none or one."""
    sample = b"\n".join(re.findall(rb"[^\n\x80-\xff]{0,2}[\x80-\xff][^\n]*", data)[:2000])
    readings, distinct = {}, 0
    for name, (code_page, narrow, everyday) in _CODE_PAGES.items():
        try:
            text = sample.decode(code_page)
        except UnicodeDecodeError:
            continue
        letters = [letter.encode(narrow, "replace") for letter in set(text) if not letter.isascii()]
        common = sum(len(code) == 2 and code[0] in everyday for code in letters)
        has_word = bool(_LAB_WORDS.search(text))
        is_western = _WESTERN_BYTES.fullmatch(sample) and not has_word
        if letters and common >= (0.5 if has_word else 0.7) * len(letters) and not is_western:
            readings[name] = (code_page == own_code_page, has_word, common == len(letters))
            distinct = len(letters)
    best = [name for name, marks in readings.items() if marks == max(readings.values())]
    # All Korean reads as Chinese, but only six in ten Chinese characters read as Korean.
    if best == list(_CODE_PAGES)[:2] and distinct >= 12:
        best = best[1:]
    return {name: data.decode(_CODE_PAGES[name][0], "replace") for name in best}
