id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]/Modulation'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: otfs_frame_0
- id: padding
  label: Keep padding
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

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
    otfs.demodulator(frame=${frame}, padding=${padding})

documentation: |-
  Takes each frame's samples back to the delay-Doppler grid: Wigner transform and SFFT.

  A prefix is dropped, and zero padding is added onto the start of its slot or frame, which doubles the noise there.
  Keep padding: for a frame with zeros, also pass the padding's samples on. A detector with the same setting then makes fewer errors.

  The stream must start on a frame's first sample. For a radio's samples, put the OTFS Synchronizer before it.

file_format: 1
