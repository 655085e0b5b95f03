"""From a folder of sessions to a study's results.

sessions   what is in the folder, and whose it is      jobs      one analysis, skipped if unchanged
workers    joblib or Dask                              design    who is compared with whom
papers     each method's measures, tests and figures   section   the tests, one value per person
figures    group figures                               output    tables, results.json, report.html
"""

from analysis.study.run import analyze_study

__all__ = ["analyze_study"]
