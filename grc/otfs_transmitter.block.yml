id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]/Modem'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: otfs_profile_0
- id: continuous
  label: Continuous
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: none

inputs:
- domain: message
  id: pdus
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(profile, otfs.link.Profile) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.transmitter(profile=${profile}, continuous=${continuous})

documentation: |-
  The whole transmitter: PDUs of bytes in, bursts at profile.sample_rate out, with a peak within 1.

  A PDU of up to 16 MiB takes as many bursts as it needs. Each burst's first sample is tagged packet_len, which a UHD sink can take as its TSB tag name.

  Continuous: send silence while there is nothing to send, instead of no samples. Choose it before a throttle, or a sink that takes no bursts.

  For a Function Probe: packets_sent().

file_format: 1
