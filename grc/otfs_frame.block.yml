id: otfs_frame
label: OTFS Frame
category: '[OTFS]/Settings'
flags: [show_id, python]

parameters:
- id: delay_bins
  label: Delay bins
  dtype: int
  default: '12'
- id: doppler_bins
  label: Doppler bins
  dtype: int
  default: '7'
- id: cp_len
  label: Prefix length
  dtype: raw
  default: None
- id: prefix
  label: Prefix kind
  dtype: raw  # as a string, a flowgraph's own variable called frame would take its place
  default: '"frame"'
  options: ['"frame"', '"slot"', '"zeros"', '"frame-zeros"']
  option_labels: [One for the frame, One for each slot, Zeros after each slot, Zeros after the frame]

value: ${ otfs.phy.Frame(delay_bins, doppler_bins, cp_len, prefix) }

templates:
  imports: from gnuradio import otfs
  var_make: |-
    self.${id} = ${id} = otfs.phy.Frame(${delay_bins}, ${doppler_bins}, ${cp_len}, ${prefix})
    if isinstance(self, gr.top_block):  # in a setter, Companion leaves "self." off a name before a dot
        globals()["${id}"] = ${id}

documentation: |-
  The delay-Doppler grid. Write this block's ID in the Frame field of the other OTFS blocks, so that they cannot disagree.

  Delay bins: L, also the samples in a time slot.
  Doppler bins: K, also the time slots in a frame. L times K is at most 262144.
  Prefix length: samples of each cyclic prefix or run of zeros, at least the channel's largest delay. None means L - 1.

  For stock blocks: ID.symbols is L times K, ID.samples adds prefixes or zeros, and ID.state_size is the vector length of a channel-state port.

file_format: 1
