id: nearfar_recording_source
label: Recording Source
category: '[Near-Far]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: more_paths
  label: More Files
  dtype: raw
  default: '[]'
  hide: part
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: sample_format
  label: Raw Format
  dtype: enum
  default: auto
  options: [auto, cf32, cs16, cu8]
  option_labels: [From the name, cf32, cs16, cu8]
  hide: part
- id: channel_axis
  label: Channel Axis
  dtype: enum
  default: None
  options: [None, '0', '1']
  option_labels: [The shorter, Rows, Columns]
  hide: part
- id: variable
  label: MATLAB Variable
  dtype: string
  default: ''
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ 1 <= channels <= 64 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.recording_source(
        path=[${path}, *${more_paths}],
        channels=${channels},
        repeat=${repeat},
        sample_format=${ None if str(sample_format) == 'auto' else repr(str(sample_format)) },
        channel_axis=${channel_axis},
        variable=${variable} or None,
    )

documentation: |-
  Plays SigMF, .npy, .mat, Heimdall frames or raw I/Q.

  Outputs:
      out: one port per channel, tagged with rx_rate and rx_freq where the file has them.

  Parameters:
      File: the recording; for raw files, the first channel or all of them interleaved.
      More Files: a list of the other channels, if each has a file.
      Channels: 1 to 64.
      Repeat: starts again at the end.
      Raw Format: if the name does not say.
      Channel Axis: of a square array.
      MATLAB Variable: if a .mat file has several matrices.

file_format: 1
