"""The caps that the emulated amplifiers wear."""

# ruff: noqa: SIM905

BIOSEMI_SITES = {
    32: """Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6
        FC2 F4 F8 AF4 Fp2 Fz Cz""".split(),
    64: """Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7
        PO3 O1 Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6
        T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2""".split(),
}


def _grid(rows: str, places: str) -> list[str]:
    return [row + place for place in places.split() for row in rows.split()]


_BETWEEN_ROWS = "FCC CCP FFC CPP AFF PPO"
_HALVES = "1h 2h 3h 4h 5h 6h"
_BY_PRIORITY = (
    *"C3 C4 Cz Fz Pz F3 F4 P3 P4".split(),
    *BIOSEMI_SITES[32],
    *BIOSEMI_SITES[64],
    *_grid(_BETWEEN_ROWS, _HALVES),
    *_grid("FFT FTT TTP TPP", "7h 8h"),
    *_grid("AFp POO AF PO", "1 2 5 6"),
    *_grid("C FC CP F P AF PO", _HALVES),
    *_grid(_BETWEEN_ROWS, "z 1 2 3 4 5 6"),
    *_grid("FFT FTT TTP TPP", "7 8"),
    *_grid("T FT TP F P AF PO", "7h 8h"),
    *_grid("AFp POO", f"z 3 4 7 8 {_HALVES} 7h 8h"),
)


def sites(count: int) -> list[str]:
    """The 10-05 sites of a cap of up to 256 electrodes; each cap holds the smaller ones."""
    return list(dict.fromkeys(_BY_PRIORITY))[:count]
