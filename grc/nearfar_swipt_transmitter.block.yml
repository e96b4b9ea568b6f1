id: nearfar_swipt_transmitter
label: SWIPT Transmitter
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
  options: [qpsk, bpsk, 16qam, 64qam, gaussian, tone]
  option_labels: [QPSK, BPSK, 16-QAM, 64-QAM, Gaussian noise, Tone]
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

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ sources }

asserts:
- ${ 1 <= sources <= 16 }
- ${ 3 <= frame_length <= 65536 }
- ${ sources < pilots < frame_length }
- ${ frames >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.swipt_transmitter(
        sources=${sources},
        modulation='${modulation}',
        frame_length=${frame_length},
        pilots=${pilots},
        frames=${frames} or None,
        seed=${seed},
    )

documentation: |-
  Sends the strong signals, at unit power. The Array Channel sets how strongly they arrive.

  Outputs:
      out: one port per source.

  Parameters:
      Sources: 1 to 16.
      Modulation: noise and tones carry no frames.
      Frame Length: symbols in a frame, pilots included.
      Pilots: known symbols at the start of each frame.
      Frames: how many to send; 0 runs without end.
      Seed: of everything random in the block.

file_format: 1
