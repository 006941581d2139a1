id: otfs_fading_channel
label: OTFS Fading Channel
category: '[OTFS]/Channels'
flags: [python]

parameters:
- id: model
  label: Model
  dtype: enum
  default: EVA
  options: [EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 5.9e9
- id: speed_kmh
  label: Speed (km/h)
  dtype: real
  default: '360'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
- id: delay_spread_ns
  label: Delay spread (ns)
  dtype: real
  default: '300'
  hide: ${ 'none' if str(model).startswith('TDL') else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: rays
  label: Rays
  dtype: int
  default: '16'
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
- ${ seed >= 0 }
- ${ 1 <= rays <= 32 }
- ${ otfs.phy.Fading(model, carrier_hz, speed_kmh, sample_rate, delay_spread_ns) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.fading_channel(model="${model}", carrier_hz=${carrier_hz}, speed_kmh=${speed_kmh},
        sample_rate=${sample_rate}, delay_spread_ns=${delay_spread_ns}, seed=${seed},
        rays=${rays})
  callbacks:
  - 'with self.${id}.warning_on_refusal(): self.${id}.set_speed_kmh(${speed_kmh})'

documentation: |-
  A 3GPP fading channel for any stream of samples, with fractional delays and a Jakes Doppler spectrum. It knows nothing of frames.

  The largest Doppler shift is carrier times speed over the speed of light. The mean power gain is 1, and the stream is delayed by 7 samples. For noise, carrier offset and clock error, add GNU Radio's Channel Model.

  Speed can change while running.
  Rays: for each of the model's delays. 16 give a Jakes spectrum, and 1 a single moving reflector.

file_format: 1
