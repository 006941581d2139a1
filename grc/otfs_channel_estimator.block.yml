id: otfs_channel_estimator
label: OTFS Channel Estimator
category: '[OTFS]/Modem stages'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: otfs_profile_0
- id: refinements
  label: Refinements
  dtype: int
  default: '0'

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: state
  domain: stream
  dtype: float
  vlen: ${ profile.frame.state_size }

asserts:
- ${ isinstance(profile, otfs.link.Profile) }
- ${ 0 <= refinements <= 10 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.channel_estimator(profile=${profile}, refinements=${refinements})

documentation: |-
  Estimates each synchronised frame's channel and noise from its pilot. It takes samples, from before the demodulator.

  Connect it to the state input of a detector whose Frame is profile.frame and whose Pilots is profile.pilots.

  Refinements: how often to detect the frame and estimate again from the decisions. Each costs a detection.

file_format: 1
