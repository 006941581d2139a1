id: otfs_dd_channel
label: OTFS Delay-Doppler Channel
category: '[OTFS]/Channels'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: otfs_frame_0
- id: model
  label: Model
  dtype: enum
  default: reflectors
  options: [reflectors, fixed, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  option_labels: [Random reflectors, Fixed paths, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
- id: paths
  label: Reflectors
  dtype: int
  default: '6'
  hide: ${ 'none' if model == 'reflectors' else 'all' }
- id: max_delay
  label: Max delay
  dtype: raw
  default: None
  hide: ${ 'none' if model == 'reflectors' else 'all' }
- id: max_doppler
  label: Max Doppler
  dtype: raw
  default: None
  hide: ${ 'none' if model == 'reflectors' else 'all' }
- id: fractional
  label: Fractional
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if model == 'reflectors' else 'all' }
- id: fixed_paths
  label: Paths
  dtype: raw
  default: '[(0.8, 0, 0), (0.6j, 3, 1.5)]'
  hide: ${ 'none' if model == 'fixed' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 5.9e9
  hide: ${ 'all' if model in ('reflectors', 'fixed') else 'none' }
- id: speed_kmh
  label: Speed (km/h)
  dtype: real
  default: '360'
  hide: ${ 'all' if model in ('reflectors', 'fixed') else 'none' }
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
  hide: ${ 'all' if model in ('reflectors', 'fixed') else 'none' }
- id: delay_spread_ns
  label: Delay spread (ns)
  dtype: real
  default: '300'
  hide: ${ 'none' if str(model).startswith('TDL') else 'all' }
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '15'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: complex
- label: state
  domain: stream
  dtype: float
  vlen: ${ frame.state_size }
  optional: true

asserts:
- ${ isinstance(frame, otfs.phy.Frame) }
- ${ snr_db >= -100 }
- ${ seed >= 0 }
- ${ model != 'reflectors' or max_delay is None or 0 <= max_delay <= min(frame.cp_len, frame.delay_bins - 1) }
- ${ model != 'reflectors' or max_doppler is None or 0 <= max_doppler <= frame.doppler_bins // 2 }
- ${ model != 'reflectors' or paths < frame.state_size // 4 and otfs.phy._paths.fitting_reflectors(frame, paths, max_delay, max_doppler, False) }
- ${ model != 'fixed' or 0 <= otfs.phy.Paths(*zip(*fixed_paths)).delay.max() <= min(frame.cp_len, frame.delay_bins - 1) }
- ${ model in ('reflectors', 'fixed') or otfs.phy.Fading(model, carrier_hz, speed_kmh, sample_rate, delay_spread_ns).max_delay <= min(frame.cp_len, frame.delay_bins - 1) }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.dd_channel(
        ${frame},
    % if model == 'reflectors':
        ${paths},
    % elif model == 'fixed':
        ${fixed_paths},
    % else:
        otfs.phy.Fading("${model}", ${carrier_hz}, ${speed_kmh}, ${sample_rate}, ${delay_spread_ns}),
    % endif
        max_delay=${max_delay}, max_doppler=${max_doppler}, snr_db=${snr_db}, seed=${seed},
        fractional=${fractional})
  callbacks:
  - 'with self.${id}.warning_on_refusal(): self.${id}.set_snr_db(${snr_db})'
  - |-
    % if model == 'reflectors':
    with self.${id}.warning_on_refusal(): self.${id}.set_paths(${paths}, ${max_doppler})
    % elif model == 'fixed':
    with self.${id}.warning_on_refusal(): self.${id}.set_paths(${fixed_paths})
    % else:
    with self.${id}.warning_on_refusal(): self.${id}.set_paths(otfs.phy.Fading("${model}", ${carrier_hz}, ${speed_kmh}, ${sample_rate}, ${delay_spread_ns}))
    % endif

documentation: |-
  A channel that is drawn anew for each frame, with noise. The state output tells a detector each frame's paths and noise variance.

  Random reflectors: the first has no delay; the rest take distinct cells up to Max delay (samples, at most the prefix) and Max Doppler (bins, at most K / 2). None means 11 and 3, or what fits the frame. Fractional lets Doppler fall between bins.
  Fixed paths: a list of (gain, delay, Doppler).
  EPA to TDL-E: 3GPP models. The prefix must be 7 samples longer than their delays.
  SNR: Es/N0, for symbols of unit energy.
  Seed: the same seed gives the same paths and noise.

  SNR, reflectors, Max Doppler and speed can change while running. A value that does not fit is reported, and changes nothing.

file_format: 1
