"""The one cleaning stage, which corrects before any method rejects, and the cautions after it.

survey    what a recording holds besides brain and muscle, learnt once for all methods
stage     takes that out of whatever a `Reader` reads
report    what was removed, before and after
pair      the EEG and the EMG behind a finding, read again
cautions  what else could explain a finding
"""
