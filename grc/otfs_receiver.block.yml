id: otfs_receiver
label: OTFS Receiver
category: '[OTFS]/Modem'
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: raw
  default: vars().get("otfs_profile_0", "default")
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: audio_rate
  label: Audio rate
  dtype: real
  default: '0'
  hide: ${ 'none' if audio_rate else 'part' }
- id: detector
  label: Detector
  dtype: string
  default: cascade
  options: [cascade, bpicnet, bpic, banded_ep, mmse]
- id: own
  label: Own detector
  dtype: raw
  default: None
  hide: ${ 'part' if own is None else 'none' }
- id: weights
  label: Weights
  dtype: file_open
  default: ''
  hide: part
- id: effort
  label: Effort
  dtype: string
  default: live
  options: [live, full]
  hide: part
- id: report_interval_s
  label: Report interval (s)
  dtype: real
  default: '0'
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: '0'
  hide: part
- id: display
  label: Display
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if display else 'part' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: ${ 'part' if display else 'all' }

inputs:
- label: in
  domain: stream
  dtype: ${ 'float' if audio_rate else 'complex' }
  multiplicity: ${ antennas }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: reports
  optional: true
- domain: message
  id: pictures
  optional: true

asserts:
- ${ otfs.link.Profile.load(profile) }
- ${ not audio_rate or otfs.link.Profile.load(profile).sound_carrier > 0 }
- ${ not audio_rate or 2 * otfs.link.Profile.load(profile).sound_carrier + otfs.link.Profile.load(profile).symbol_rate <= audio_rate <= 384000 }
- ${ 1 <= antennas <= 4 }
- ${ otfs.link.Receiver(profile, own or detector, weights, effort, antennas) }
- ${ report_interval_s >= 0 }
- ${ 0 <= threads <= 256 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.receiver(profile=${profile}, detector=${detector if str(own) == 'None' else own},
        weights=${weights}, effort=${effort}, report_interval_s=${report_interval_s},
        threads=${threads}, antennas=${antennas}, audio_rate=${audio_rate})
    % if display():
    ${gui_hint() % 'self.{}.widget()'.format(id)}
    % endif

documentation: |-
  The complete receiver: takes samples at profile.sample_rate, and outputs PDUs. It finds the gain, the timing and the carrier offset by itself.

  A PDU is output only if all of its packets pass their CRC. Its metadata are snr_db, cfo_hz, sample_position, sequence and offset, and rx_time if the source tagged it.

  reports: for each burst, a PDU of the equalised symbols, for a Constellation Sink. Its metadata also include status, picture, and the reflectors' delay_s, doppler_hz and gain.
  pictures: the delay-Doppler channel in dB, for a Time Raster Sink with profile.max_delay + 1 columns and profile.doppler_bins rows.
  Report interval: the minimum time between two reports or pictures, in seconds of the input stream. The search for reflectors is slower than real time, so set 0.5 or more with a radio.

  Antennas: up to 4 inputs on one clock, which are detected jointly. They may differ in gain, phase, DC and a few samples of delay, and any may be dead. A jammer from one direction is cancelled. With several, the metadata also hold antenna_snr_db, and tags are read from the first input.
  Audio rate: 0 for complex samples. With a profile for sound, such as "room" or "hf", give the sample rate of an Audio Source: the inputs are then real, one for each microphone. Sound from an SSB radio may be on either sideband.
  Own detector: a class or function of your own, which replaces the built-in detector. Write mine.Mine for one from a Python Module or Import block, or "/path/mine.py:Mine" in quotes. The block calls Mine(frame, qam, pilots) to make the detector, and then calls the detector with (received, paths, noise_var).
  Weights: a file from otfs_train.py, or the word paper. cascade and bpicnet use the file for the QAM order that it was trained for.
  Effort: live limits the retries on a poor link, so that decoding keeps up with the input. full makes every retry.
  Display: in a QT GUI flowgraph, shows the equalised symbols, the channel with its reflectors, the goodput and the packet counts.
  Threads: 0 uses one thread per core, up to four. It affects only the speed, never the result.

  The block follows a radio's rx_rate tag. A Function Probe can read packets_ok(), packets_bad(), packets_lost() and messages_dropped().

  Profile: the ID of an OTFS Profile block, or a built-in name or TOML file in quotes, such as "narrow". The default expression uses the block otfs_profile_0 if the flowgraph has one, and otherwise the profile "default".

file_format: 1
