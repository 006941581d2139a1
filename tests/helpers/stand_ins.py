"""Importing this puts silent blocks in the place of radios and sound cards, so none is opened."""

import os
from functools import partial

from gnuradio import audio, blocks, gr, soapy, uhd

SIZE = gr.sizeof_gr_complex


class Radio(gr.hier_block2):
    def __init__(self, receives, *arguments, size=SIZE, rate=2e6, **_):
        lists = [each.channels for each in arguments if isinstance(each, uhd.stream_args_t)]
        channels = len(lists[0]) if lists else 1
        counts = (0, channels) if receives else (channels, 0)
        super().__init__("radio", *(gr.io_signature(count, count, size) for count in counts))
        for port in ((self, n) for n in range(channels)):
            ends = (blocks.null_source(size), port) if receives else (port, blocks.null_sink(size))
            self.connect(ends[0], blocks.throttle(size, rate), ends[1])

    def __getattr__(self, name):
        if name.startswith(("set_", "has_")):
            return lambda *_: None
        return super().__getattr__(name)


soapy.source = uhd.usrp_source = partial(Radio, 1)
soapy.sink = uhd.usrp_sink = partial(Radio, 0)
if "OTFS_TEST_SOUND_SERVER" not in os.environ:
    audio.source, audio.sink = (partial(Radio, n, size=gr.sizeof_float, rate=48e3) for n in (1, 0))
