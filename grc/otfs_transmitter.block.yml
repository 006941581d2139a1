id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]/Modem'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: vars().get("otfs_profile_0", "default")
- id: qam
  label: QAM order
  dtype: raw
  default: None
  options: [None, '4', '16', '64']
  option_labels: [The profile's, '4', '16', '64']
  hide: ${ 'part' if qam is None else 'none' }
- id: code_rate
  label: LDPC rate
  dtype: raw
  default: None
  options: [None, '"1/5"', '"1/3"', '"1/2"', '"2/3"', '"3/4"', '"5/6"']
  option_labels: [The profile's, 1/5, 1/3, 1/2, 2/3, 3/4, 5/6]
  hide: ${ 'part' if code_rate is None else 'none' }
- id: audio_rate
  label: Audio rate
  dtype: real
  default: '0'
  hide: ${ 'none' if audio_rate else 'part' }
- id: continuous
  label: Continuous
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: none
- id: max_queue_s
  label: Queue limit (s)
  dtype: raw
  default: None
  hide: part
- id: gap
  label: Gap (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if gap else 'part' }

inputs:
- domain: message
  id: pdus
  optional: true

outputs:
- label: out
  domain: stream
  dtype: ${ 'float' if audio_rate else 'complex' }

asserts:
- ${ otfs.link.Profile.load(profile) }
- ${ otfs.link.Transmitter(otfs.link.Profile.load(profile, qam=qam, code_rate=code_rate)) }
- ${ max_queue_s is None or max_queue_s >= 0 }
- ${ not audio_rate or otfs.link.Profile.load(profile).sound_carrier > 0 }
- ${ not audio_rate or 2 * otfs.link.Profile.load(profile).sound_carrier + otfs.link.Profile.load(profile).symbol_rate <= audio_rate <= 384000 }
- ${ 0 <= gap <= 100000 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.transmitter(profile=${profile}, qam=${qam}, code_rate=${code_rate},
        continuous=${continuous}, max_queue_s=${max_queue_s}, gap=${gap}, audio_rate=${audio_rate})
  callbacks:
  - 'with self.${id}.warning_on_refusal(): self.${id}.set_step(${qam}, ${code_rate})'

documentation: |-
  The complete transmitter: takes PDUs of bytes, and outputs bursts at profile.sample_rate, with a peak amplitude of at most 1.

  A PDU of up to 16 MiB is split over as many bursts as it needs. Text, as from a Message Strobe, is sent as its bytes. Each burst's first sample is tagged packet_len, which a UHD sink can use as its TSB tag name. A PDU's metadata, such as tx_time, become tags on its first sample.

  QAM order, LDPC rate: override the profile's values, and can change while the flowgraph runs. A receiver reads both from each burst.
  Audio rate: 0 for complex samples. With a profile for sound, such as "room" or "hf", give the sample rate of an Audio Sink, and set Continuous: the output is then real.
  Continuous: output zeros while there is nothing to send, instead of no samples. Use it before a throttle, or before a sink that does not support bursts.
  Gap: samples of silence after each burst. A Channel Model or a resampler holds back its last samples, so a single PDU can be delayed until the next one is sent. A gap of 256 or more flushes them.
  Queue limit: the most airtime, in seconds, that may wait to be sent. When the queue is full, the oldest PDUs are dropped. None allows 64 MiB.

  A Function Probe can read packets_sent() and messages_dropped().

  Profile: the ID of an OTFS Profile block, or a built-in name or TOML file in quotes, such as "narrow". The default expression uses the block otfs_profile_0 if the flowgraph has one, and otherwise the profile "default".

file_format: 1
