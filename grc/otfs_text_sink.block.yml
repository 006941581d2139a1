id: otfs_text_sink
label: OTFS Text Sink
category: '[OTFS]/Measurement'
flags: [python, need_qt_gui]

parameters:
- id: name
  label: Name
  dtype: string
  default: Received
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- domain: message
  id: pdus

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.text_sink(name=${name})
    ${gui_hint() % 'self.{}.widget()'.format(id)}

documentation: |-
  Shows each PDU as a line of UTF-8 text. It needs a QT GUI flowgraph. Connect it to the pdus port of an OTFS Receiver.

  It keeps the last 500 messages, and the first 2000 bytes of each. Its method lines() returns them.

file_format: 1
