id: otfs_pilot_inserter
label: OTFS Pilot Inserter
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
    otfs.pilot_inserter(profile=${profile})

documentation: |-
  Fills each frame's data cells from the input, and adds the profile's pilot and its guard.

  It takes len(profile.data_cells) symbols a frame. Follow it with an OTFS Modulator whose Frame is profile.frame.

file_format: 1
