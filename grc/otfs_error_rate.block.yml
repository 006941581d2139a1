id: otfs_error_rate
label: OTFS Error Rate
category: '[OTFS]/Measurement'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: otfs_frame_0
- id: qam
  label: QAM order
  dtype: int
  default: '4'
  options: [4, 16, 64]
- id: window
  label: Window (frames)
  dtype: int
  default: '0'
- id: pilots
  label: Pilots
  dtype: raw
  default: None
  hide: part

inputs:
- label: sent
  domain: stream
  dtype: complex
- label: detected
  domain: stream
  dtype: complex

outputs:
- label: ser
  domain: stream
  dtype: float
  optional: true
- label: ber
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ isinstance(frame, otfs.phy.Frame) }
- ${ qam in (4, 16, 64) }
- ${ window >= 0 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.error_rate(frame=${frame}, qam=${qam}, window=${window}, pilots=${pilots})

documentation: |-
  Compares the symbols that were sent with those detected, and gives the running symbol and bit error rates once a frame.

  Window: the outputs forget with this time constant, and start afresh when the channel or the detector is set anew. 0 never forgets.
  Pilots: None, or cells to leave out.

  The totals are there for a Function Probe or a Python Snippet: ser(), ber(), frames() and reset().

file_format: 1
