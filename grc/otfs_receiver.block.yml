id: otfs_receiver
label: OTFS Receiver
category: '[OTFS]/Modem'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: otfs_profile_0
- id: detector
  label: Detector
  dtype: string
  default: cascade
  options: [cascade, bpicnet, bpic, banded_ep, mmse]

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true

asserts:
- ${ isinstance(profile, otfs.link.Profile) }
- ${ otfs.phy.Detector(detector, profile.frame) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.receiver(profile=${profile}, detector=${detector})

documentation: |-
  The whole receiver: samples at profile.sample_rate in, PDUs out. It needs no gain, timing or carrier setting.

  A PDU comes out only if every CRC holds. Its metadata has snr_db, cfo_hz, sample_position, sequence, offset and, if the source tagged it, rx_time.

  For a Function Probe: packets_ok() and packets_bad().

file_format: 1
