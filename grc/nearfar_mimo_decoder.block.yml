id: nearfar_mimo_decoder
label: IT MIMO Decoder
category: '[Near-Far]'
flags: [python]

parameters:
- id: inputs
  label: Inputs
  dtype: int
  default: '3'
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
- id: detector
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, zf, sic, ml]
  option_labels: [MMSE, Zero forcing, MMSE-SIC, Maximum likelihood]
- id: frame_length
  label: Frame Length
  dtype: int
  default: '1024'
  hide: part
- id: pilots
  label: Pilots
  dtype: int
  default: '64'
  hide: part
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, bits, soft_bits]
  option_labels: [Symbols, Bits, Soft bits]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ inputs }

outputs:
- label: out
  domain: stream
  dtype: ${ 'complex' if output == 'symbols' else 'byte' if output == 'bits' else 'float' }
  multiplicity: ${ streams if output == 'symbols' else 1 }

asserts:
- ${ 1 <= inputs <= 64 }
- ${ 1 <= streams <= 16 }
- ${ 3 <= frame_length <= 65536 }
- ${ streams < pilots < frame_length }
- ${ detector != 'zf' or streams <= inputs }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.mimo_decoder(
        inputs=${inputs},
        streams=${streams},
        modulation='${modulation}',
        detector=${detector},
        frame_length=${frame_length},
        pilots=${pilots},
        output='${output}',
    )
  callbacks:
  - set_detector(${detector})

documentation: |-
  Separates the IT streams, learning the channel and the noise from the pilots of each frame.
  The first sample must begin a frame; over the air, use the Packet Receiver.

  Inputs:
      in: the cancelled rows, then any combiner outputs, with which it removes what the nulls
          left.

  Outputs:
      out: data symbols, a port per stream; or bits, one symbol of each stream in turn.

  Parameters:
      Inputs: 1 to 64.
      Streams: IT streams, 1 to 16.
      Modulation: Gray coded, with unit mean energy.
      Detector (live): only maximum likelihood separates more streams than inputs.
      Frame Length: symbols in a frame, pilots included.
      Pilots: known symbols at the start of each frame.
      Output: soft bits are log P(1)/P(0), as the FEC decoders expect.

file_format: 1
