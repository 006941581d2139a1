id: otfs_profile
label: OTFS Profile
category: '[OTFS]/Settings'
flags: [show_id, python]

parameters:
- id: source
  label: Name or file
  dtype: string
  default: default
  options: [default, narrow, wide, high-doppler, audio]
- id: qam
  label: QAM order
  dtype: raw
  default: None
  options: [None, '4', '16', '64']
  option_labels: [The profile's, '4', '16', '64']
- id: fec
  label: Code
  dtype: raw
  default: None
  options: [None, '"conv"', '"none"']
  option_labels: [The profile's, Convolutional, No code]

value: ${ otfs.link.Profile.load(source, qam=qam, fec=fec) }

templates:
  imports: from gnuradio import otfs
  var_make: |-
    self.${id} = ${id} = otfs.link.Profile.load(${source}, qam=${qam}, fec=${fec})

documentation: |-
  The settings of a radio link. Write this block's ID in the Profile field of the modem's blocks.

  Name or file: default (2 MS/s), narrow (500 kS/s), wide (8 MS/s), high-doppler, audio (4 kS/s), or the path of a TOML file.
  QAM order, Code: override the profile's. A receiver reads both from each burst's header.

  For other blocks: ID.sample_rate, ID.frame, ID.pilots and ID.qam.

file_format: 1
