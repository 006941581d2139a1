id: otfs_bpicnet_detector
label: OTFS BPICNet Detector
category: '[OTFS]/Detectors'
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
- id: weights
  label: Weights
  dtype: file_open
  default: ''
  hide: part
- id: iterations
  label: Iterations
  dtype: raw
  default: None
  hide: part
- id: pilots
  label: Pilots
  dtype: raw
  default: None
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: '1'
  hide: part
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
- label: state
  domain: stream
  dtype: float
  vlen: ${ frame.state_size }

outputs:
- label: hard
  domain: stream
  dtype: complex
  optional: true
- label: bits
  domain: stream
  dtype: byte
  optional: true
- label: llr
  domain: stream
  dtype: float
  optional: true
- label: soft
  domain: stream
  dtype: complex
  optional: true

asserts:
- ${ isinstance(frame, otfs.phy.Frame) }
- ${ qam in (4, 16, 64) }
- ${ 1 <= threads <= 256 }
- ${ otfs.phy.Detector("bpicnet", frame, qam, weights=weights, iterations=iterations, pilots=pilots) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.bpicnet_detector(frame=${frame}, qam=${qam}, weights=${weights},
        iterations=${iterations}, pilots=${pilots}, threads=${threads}, padding=${padding})

documentation: |-
  The BPICNet neural detector, with pretrained weights. It is fast, and about as good as expectation propagation at 4- and 16-QAM. The cascade of the OTFS Detector block makes the fewest errors.

  Inputs: demodulated symbols, and each frame's channel state from the OTFS Delay-Doppler Channel or the OTFS Channel Estimator.
  Outputs, any of which can be left open: decided points, bits (one in each byte), LLRs (positive means 1, as gr-fec takes them) and posterior means.

  Weights: a file from otfs_train.py, or the word paper for the ten-layer ones. Leave it empty for the shipped ones.
  Iterations: None means the detector's own number.
  Pilots: None, or the known cells, such as profile.pilots.
  Keep padding: as in the OTFS Demodulator.
  Threads: never changes the result.

file_format: 1
