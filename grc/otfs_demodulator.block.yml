id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]/Modulation'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: otfs_frame_0

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(frame, otfs.phy.Frame) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.demodulator(frame=${frame})

documentation: |-
  Drops each frame's prefix and takes its samples back to the delay-Doppler grid: Wigner transform and SFFT.

  The stream must start on a frame's first sample. For a radio's samples, put the OTFS Synchronizer before it.

file_format: 1
