id: nearfar_swipt_decoder
label: SWIPT Decoder
category: '[Near-Far]'
flags: [python]

parameters:
- id: sources
  label: Sources
  dtype: int
  default: '1'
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
- label: comb
  domain: stream
  dtype: complex
  multiplicity: ${ sources }

outputs:
- label: out
  domain: stream
  dtype: ${ 'complex' if output == 'symbols' else 'byte' if output == 'bits' else 'float' }
  multiplicity: ${ sources if output == 'symbols' else 1 }

asserts:
- ${ 1 <= sources <= 16 }
- ${ 3 <= frame_length <= 65536 }
- ${ sources < pilots < frame_length }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.swipt_decoder(
        sources=${sources},
        modulation='${modulation}',
        detector=${detector},
        frame_length=${frame_length},
        pilots=${pilots},
        output='${output}',
    )
  callbacks:
  - set_detector(${detector})

documentation: |-
  Decodes the data of the strong sources.

  Inputs:
      comb: the combiner outputs.

  Outputs:
      out: data symbols, a port per source; or bits.

  Parameters:
      Sources: 1 to 16.
      Modulation: Gray coded, with unit mean energy.
      Detector (live): only maximum likelihood separates more streams than inputs.
      Frame Length: symbols in a frame, pilots included.
      Pilots: known symbols at the start of each frame.
      Output: soft bits are log P(1)/P(0), as the FEC decoders expect.

file_format: 1
