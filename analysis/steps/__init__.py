"""Steps that the methods share. Arrays have time on their last axis.

intervals, conditions   which stretches of time to use: trials, events or the whole file
channels, sides         which EEG and EMG to use, and how the hemispheres are named
signals                 the one chain: reference, filter, resample, cut and reject
epochs                  what it cuts, and the rules that reject it
reading, blocks         padded samples on the EEG's clock, each unpacked and cleaned once
chance                  pieces of the permutation tests
"""
