"""How often `erd` finds real movements in single runs, with and without its rejection rules.

    python benchmarks/erd_power.py S001R03.edf S001R05.edf ...

The files are runs of executed movements from PhysioNet's eegmmidb. The peer is a plain test in MNE:
log power at 8-12 Hz at C3 and C4, against the average reference, with Bonferroni's correction.
"""

import argparse
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import stats

from analysis.run import run_method
from rig.formats import open_any

ALPHA = 0.05
USUAL = {"active_s": (1, 4), "rest_event": "T0", "mains_hz": 60, "surrogates": 999, "repeats": 1}
NO_RULES = {"muscle_sd": None, "blink_uv": None, "reject_factor": None}
TWO_SITES = {"sites": ("C3", "C4")}
VARIANTS = {
    "default": {},
    "no rejection": NO_RULES,
    "C3 and C4": TWO_SITES,
    "C3 and C4, no rejection": TWO_SITES | NO_RULES,
}


def plain_p_value(path: Path) -> float:
    raw = mne.io.read_raw_edf(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    events, codes = mne.events_from_annotations(raw.set_eeg_reference())
    epochs = mne.Epochs(raw, events, codes, 1, 4 - 1 / 160, None, ["C3", "C4"], preload=True)
    spectrum = epochs.compute_psd("welch", fmin=8, fmax=12, n_fft=160, n_overlap=80)
    power, rest = np.log(spectrum.get_data().sum(axis=2)), epochs.events[:, 2] == codes["T0"]
    return 2 * stats.ttest_ind(power[rest], power[~rest], alternative="greater").pvalue.min()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    mne.set_log_level("error")
    rows = {}
    for path in parser.parse_args().files:
        row = rows[path.stem] = {"MNE": plain_p_value(path)}
        with open_any(path) as recording:
            for name, settings in VARIANTS.items():
                result = run_method(recording, "erd", event="T1,T2", settings=USUAL | settings)
                row[name] = result.values["p_value"]
    table = pd.DataFrame(rows).T
    found = (table <= ALPHA).sum()
    print(f"p-values\n{table.round(3).to_string()}\n\nFound, of {len(table)}\n{found.to_string()}")
    return int(found["default"] < found["no rejection"])


if __name__ == "__main__":
    raise SystemExit(main())
