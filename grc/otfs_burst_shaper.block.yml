id: otfs_burst_shaper
label: OTFS Burst Shaper
category: '[OTFS]/Modem stages'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: otfs_profile_0

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, otfs.link.Profile) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.burst_shaper(profile=${profile})

documentation: |-
  Puts the preamble before each modulated frame, shapes the pulses, and scales the burst to a peak within 1.

  The output is at profile.sample_rate, with bursts back to back.

file_format: 1
