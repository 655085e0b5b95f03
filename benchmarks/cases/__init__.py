"""Data for `null_rates.py` and `analysis_memory.py`: one module per method, such as `mplv.py`.

A module is named like the method's package (`ar_coherence.py`) and has two functions. Each writes
a recording to `path` and returns the keyword arguments for `analysis.run.run_method`:

    def write_null(path: Path, seed: int) -> dict:
        '''Realistic signals with nothing planted. Small: it is made and analysed 200 times, so
        aim for half a second in all. The verdict counted is `Result.significant`.'''

    def write_paper_size(path: Path, scale: int) -> dict:
        '''The paper's channels, rate and trials, with `scale` times as many trials.'''

`noise.write_noise` makes such recordings without holding them in memory.
"""
