id: nearfar_adc
label: ADC
category: '[Near-Far]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: bits
  label: Bits
  dtype: int
  default: '6'
- id: full_scale
  label: Full Scale
  dtype: real
  default: '0'
  hide: ${ 'none' if full_scale else 'part' }
- id: backoff_db
  label: AGC Back-off (dB)
  dtype: real
  default: '12'
  hide: part
- id: agc_window
  label: AGC Window
  dtype: int
  default: '1024'
  hide: part
- id: dither
  label: Dither
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ 1 <= channels <= 64 }
- ${ 1 <= bits <= 24 }
- ${ full_scale >= 0 }
- ${ -20 <= backoff_db <= 60 }
- ${ 1 <= agc_window <= 1048576 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.adc(
        channels=${channels},
        bits=${bits},
        full_scale=${full_scale} or None,
        backoff_db=${backoff_db},
        agc_window=${agc_window},
        dither=${dither},
        seed=${seed},
    )
  callbacks:
  - set_bits(${bits})
  - set_full_scale(${full_scale} or None)
  - set_backoff_db(${backoff_db})

documentation: |-
  Quantizes I and Q of each channel. Outputs keep the units of the inputs. clipped() counts
  the values that were out of range.

  Inputs:
      in: analog samples.

  Outputs:
      out: quantized samples.

  Parameters:
      Channels: 1 to 64.
      Bits (live): 1 to 24.
      Full Scale (live): the largest I or Q; 0 for an AGC on each channel.
      AGC Back-off (dB) (live): full scale over the rms of I or Q.
      AGC Window: samples per gain setting; make it the frame length.
      Dither: triangular, one step either way.
      Seed: of everything random in the block.

file_format: 1
