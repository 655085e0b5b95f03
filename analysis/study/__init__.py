"""From a folder of sessions to a study's answers.

sessions, vendors, people   what is in the folder, and whose it is
work, jobs, workers         each session's analysis, skipped if unchanged
design, table               who is compared with whom, and the table of measures
questions                   the plan's questions: rows, model, sentence and figure
section, repeats, explore   each method's exploratory tests
presets                     the papers' findings, tests and figures
averages, reliability       grand averages with cluster tests; retest and split halves
results, output, page       all of it together, and its files
manuscript                  participants, flow, Methods, numbered figures and the frozen record
"""

from analysis.study.loading import load_study
from analysis.study.run import analyze_study

__all__ = ["analyze_study", "load_study"]
