"""Self-initiated efforts with five muscles, and three more on the other arm."""

from pathlib import Path

from cases.noise import cap_names, write_noise

MUSCLES = ["biceps", "brachioradialis", "anterior_deltoid", "middle_deltoid", "posterior_deltoid"]
OTHER_ARM = ["other_biceps", "other_triceps", "other_middle_deltoid"]


def efforts(count: int) -> list[dict]:
    return [
        {"start": start, "onset_time": start + 0.8, "stop": start + 3.0, "condition": "abduction"}
        for start in range(1, 3 * count, 3)
    ]


def write_null(path: Path, seed: int) -> dict:
    write_noise(path, cap_names("biosemi32"), MUSCLES, 256, efforts(30), seed)
    return {"settings": {"surrogates": 199}}


def write_paper_size(path: Path, scale: int) -> dict:
    electrodes, trials = cap_names("biosemi160"), efforts(100 * scale)
    write_noise(path, electrodes, MUSCLES + OTHER_ARM, 1000, trials, montage="biosemi160")
    return {}
