"""Feed bytes to a decoder, and sum up what comes out."""

from itertools import pairwise

import numpy as np

from rig.errors import DeviceError
from rig.streams import Discontinuity, Impedances, Marker, Notice, Samples, StreamInfo


class Decoded:
    """Markers and gaps are kept by stored sample, so the result does not depend on the cuts."""

    def __init__(self, decoder):
        self.decoder = decoder
        self.layouts, self.blocks, self.markers, self.gaps = [], [], [], []
        self.notices, self.ohms, self.samples = {}, None, 0

    def feed(self, *pieces, now=0.0):
        for piece in (*pieces, b""):
            for message in self.decoder.feed(piece, now):
                self._take(message)
        return self

    def feed_cut(self, data, cuts):
        bounds = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
        return self.feed(*(data[a:b] for a, b in pairwise(bounds)))

    def refusal(self, *pieces, now=0.0):
        try:
            self.feed(*pieces, now=now)
        except DeviceError as error:
            return str(error)
        return ""

    def _take(self, message):
        match message:
            case StreamInfo():
                self.layouts.append(message)
            case Samples(raw):
                assert raw.shape[1] == len(self.info.channels)
                self.blocks.append(raw)
                self.samples += len(raw)
            case Marker(offset, code, text):
                self.markers.append((self.samples + offset, code, text))
            case Discontinuity(_, missing):
                self.gaps.append((self.samples, missing))
            case Notice(topic, text):
                self.notices = {k: v for k, v in {**self.notices, topic: text}.items() if v}
            case Impedances(ohms):
                self.ohms = ohms

    @property
    def info(self):
        return self.layouts[-1]

    @property
    def raw(self):
        return np.concatenate(self.blocks)

    @property
    def values(self):
        return self.raw * self.info.scales + self.info.offsets

    @property
    def summary(self):
        samples = b"".join(block.tobytes() for block in self.blocks)
        return self.layouts, samples, self.markers, self.gaps, self.notices, self.ohms
