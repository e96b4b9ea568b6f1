id: nearfar_packet_transmitter
label: Packet Transmitter
category: '[Near-Far]'
flags: [python]

parameters:
- id: streams
  label: Streams
  dtype: int
  default: '2'
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [qpsk, bpsk, 16qam, 64qam]
  option_labels: [QPSK, BPSK, 16-QAM, 64-QAM]
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '4'
- id: excess_bandwidth
  label: Excess Bandwidth
  dtype: real
  default: '0.35'
  hide: part
- id: data
  label: Data
  dtype: enum
  default: bytes
  options: [bytes, pdus]
  option_labels: [Bytes, PDUs]

inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ data != 'bytes' }
- domain: message
  id: pdus
  optional: true
  hide: ${ data != 'pdus' }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ streams }

asserts:
- ${ 1 <= streams <= 4 }
- ${ 2 <= samples_per_symbol <= 32 }
- ${ 0.15 <= excess_bandwidth <= 1 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.packet_transmitter(
        streams=${streams},
        modulation='${modulation}',
        samples_per_symbol=${samples_per_symbol},
        excess_bandwidth=${excess_bandwidth},
        data='${data}',
    )

documentation: |-
  Sends bytes or PDUs as shaped frames with a preamble, pilots, a sequence number and a CRC. A
  byte stream is sent a full frame at a time, and its remainder when it ends.

  Inputs:
      bytes, pdus: the data. A PDU may hold 1 MiB.

  Outputs:
      out: one port per transmit antenna, at unit power.

  Parameters:
      Streams: IT streams, 1 to 4.
      Modulation: Gray coded, with unit mean energy.
      Samples/Symbol: 2 to 32.
      Excess Bandwidth: of the root-raised-cosine pulse.
      Data: a stream of bytes, or messages.

file_format: 1
