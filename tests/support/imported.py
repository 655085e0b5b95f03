"""Everything that an import gave, held in memory."""

import numpy as np

from rig.formats import open_any


class Imported:
    def __init__(self, path, **options):
        with open_any(path, **options) as recording:
            self.channels, self.rates, self.values, self.times = {}, {}, {}, {}
            for stream in recording.streams.values():
                for index, channel in enumerate(stream.info.channels):
                    self.channels[channel.name] = (channel.kind, channel.unit)
                    self.rates[channel.name] = stream.rate
                    self.values[channel.name] = stream.data[:][:, index]
                    self.times[channel.name] = stream.times[:]
            self.table, self.meta = recording.events, recording.meta
            self.events = list(zip(self.table["time"].round(6), self.table["name"], strict=True))
            self.segments, self.timing = recording.reference.segments, recording.reference.timing
            self.warnings = " ".join(recording.meta.warnings)

    def peak_s(self, name):
        return self.times[name][np.nanargmax(self.values[name])]
