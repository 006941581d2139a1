id: otfs_data_extractor
label: OTFS Data Extractor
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
    otfs.data_extractor(profile=${profile})

documentation: |-
  Keeps each frame's data cells, and drops the pilot and its guard: the inverse of the OTFS Pilot Inserter.

  It takes a detector's decided points or its posterior means.

file_format: 1
