id: nearfar_it_transmitter
label: IT Transmitter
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
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: data
  label: Data
  dtype: enum
  default: random
  options: [random, bits]
  option_labels: [Random, From input]
  hide: part

inputs:
- label: bits
  domain: stream
  dtype: byte
  hide: ${ data != 'bits' }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ streams }

asserts:
- ${ 1 <= streams <= 16 }
- ${ 3 <= frame_length <= 65536 }
- ${ streams < pilots < frame_length }
- ${ frames >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.it_transmitter(
        streams=${streams},
        modulation='${modulation}',
        frame_length=${frame_length},
        pilots=${pilots},
        frames=${frames} or None,
        seed=${seed},
        data='${data}',
    )

documentation: |-
  Sends the weak, wanted signal: frames of pilots followed by data.

  Inputs:
      bits: one bit per byte, if Data is From input.

  Outputs:
      out: symbols of unit power, one port per stream.

  Parameters:
      Streams: IT streams, 1 to 16.
      Modulation: Gray coded, with unit mean energy.
      Frame Length: symbols in a frame, pilots included.
      Pilots: known symbols at the start of each frame.
      Frames: how many to send; 0 runs without end.
      Seed: of everything random in the block.
      Data: an Error Rate Sink with the same seed makes random data again.

file_format: 1
