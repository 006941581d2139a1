id: otfs_modulator
label: OTFS Modulator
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
    otfs.modulator(frame=${frame})

documentation: |-
  Turns each L times K symbols into a frame of samples: ISFFT, Heisenberg transform and cyclic prefix.

  Symbol k * L + l of a frame is the one in delay bin l and Doppler bin k. Tags stay with their frame.

file_format: 1
