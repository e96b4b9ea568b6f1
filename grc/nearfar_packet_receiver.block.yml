id: nearfar_packet_receiver
label: Packet Receiver
category: '[Near-Far]'
flags: [python]

parameters:
- id: inputs
  label: Inputs
  dtype: int
  default: '4'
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
- id: detector
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, zf, sic, ml]
  option_labels: [MMSE, Zero forcing, MMSE-SIC, Maximum likelihood]
- id: data
  label: Data
  dtype: enum
  default: bytes
  options: [bytes, pdus]
  option_labels: [Bytes, PDUs]

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ inputs }

outputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ data != 'bytes' }
- domain: message
  id: pdus
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 1 <= inputs <= 32 }
- ${ 1 <= streams <= 4 }
- ${ 2 <= samples_per_symbol <= 32 }
- ${ 0.15 <= excess_bandwidth <= 1 }
- ${ detector != 'zf' or streams <= inputs }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.packet_receiver(
        inputs=${inputs},
        streams=${streams},
        modulation='${modulation}',
        samples_per_symbol=${samples_per_symbol},
        excess_bandwidth=${excess_bandwidth},
        detector=${detector},
        data='${data}',
    )
  callbacks:
  - set_detector(${detector})

documentation: |-
  Finds, synchronises and decodes a Packet Transmitter's frames, at carrier offsets up to 2%
  of the symbol rate. It needs no tags.

  Inputs:
      in: antennas, or an Adaptive Front End's outputs.

  Outputs:
      bytes: the payload of each good frame.
      pdus: each PDU whose frames all arrived.
      status: frames_received, frames_lost, checksum_failures.

  Parameters:
      Inputs: 1 to 32.
      Streams: IT streams, 1 to 4.
      Modulation: Gray coded, with unit mean energy.
      Samples/Symbol: 2 to 32.
      Excess Bandwidth: of the root-raised-cosine pulse.
      Detector (live): only maximum likelihood separates more streams than inputs.
      Data: a stream of bytes, or messages.

file_format: 1
