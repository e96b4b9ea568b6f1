id: nearfar_digital_canceller
label: Digital Canceller
category: '[Near-Far]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: ceiling_db
  label: Ceiling (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if ceiling_db is None else 'none' }
- id: count
  label: 'Sources (0: auto)'
  dtype: int
  default: '0'
- id: keep_hz
  label: Band to Keep (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if keep_hz is None else 'none' }
- id: sample_rate_hz
  label: Sample Rate
  dtype: real
  default: '0'
  hide: part
- id: references
  label: Reference Channels
  dtype: int_vector
  default: '[]'
  hide: ${ 'none' if len(references) else 'part' }
- id: adapt
  label: Adapt
  dtype: bool
  default: 'True'
  hide: ${ 'part' if adapt else 'none' }
- id: combine
  label: Combine
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: window
  label: Window
  category: Filters
  dtype: int
  default: '1024'
  hide: part
- id: taps
  label: Taps
  category: Filters
  dtype: int
  default: '49'
  hide: part
- id: hold_samples
  label: Hold (samples)
  category: Filters
  dtype: int
  default: '-1'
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
  multiplicity: ${ 1 if combine else channels }
- domain: message
  id: status
  optional: true

asserts:
- ${ 2 <= channels <= 64 }
- ${ 0 <= count < min(channels, 16) }
- ${ ceiling_db is None or 0 <= ceiling_db <= 200 }
- ${ sample_rate_hz >= 0 }
- ${ not keep_hz or -sample_rate_hz / 2 <= keep_hz[0] < keep_hz[1] <= sample_rate_hz / 2 }
- ${ len(references) < channels and 0 <= min([0, *references]) <= max([0, *references]) < channels }
- ${ max(128, 16 * channels) <= window <= 1048576 }
- ${ 1 <= taps <= 255 }
- ${ hold_samples >= -1 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.digital_canceller(
        channels=${channels},
        count=${count} or None,
        window=${window},
        taps=${taps},
        hold_samples=None if (${hold_samples}) < 0 else ${hold_samples},
        combine=${combine},
        ceiling_db=${ceiling_db},
        keep_hz=${keep_hz},
        sample_rate_hz=${sample_rate_hz} or None,
        references=${references},
        adapt=${adapt},
    )
  callbacks:
  - set_count(${count} or None)
  - set_hold_samples(None if (${hold_samples}) < 0 else ${hold_samples})
  - set_ceiling_db(${ceiling_db})
  - set_sample_rate_hz(${sample_rate_hz} or None)
  - set_keep_hz(${keep_hz})
  - set_references(${references})
  - set_adapt(${adapt})

documentation: |-
  Takes strong sources out of every channel, with weights that vary with frequency. It needs no
  pilots or calibration. It cannot restore what an ADC lost.

  Told nothing, it removes a steady source that is 15 dB over a weaker signal, or 35 dB over the
  noise. The best thing to tell it is the ceiling.

  Inputs:
      in: a radio's channels, or all the outputs of an Adaptive Front End.

  Outputs:
      out: each input less the strong sources, sample for sample; or, with Combine, one stream.
      status: noise_db, adapt, start_sample, and sources. Each source has level_db, band_hz,
          share and removed.

  Parameters:
      Channels: 2 to 64.
      Ceiling (dB) (live): your wanted signals stay under this level over the noise of the whole
          band. All that is louder is removed. Give 0 for signals under the noise, such as GPS,
          or None if you do not know.
      Sources (0: auto) (live): remove up to this many of the loudest sources.
      Band to Keep (Hz) (live): (low, high) from the centre frequency, or None. Nothing is
          learned from this band, so a station there may be louder than the interference.
      Sample Rate (live): 0 if unknown. A band to keep needs it, as do bands in Hz in the status.
      Reference Channels (live): those that hear only interference, counted from 0, such as [1]
          for a noise antenna. Their own outputs are zero.
      Adapt (live): False holds the weights as they are.
      Combine: gives the best stream for a single wanted signal, with a steady phase and level.
      Window: samples between steps of the weights; behind a front end, make it the same.
      Taps: of each filter; they must span the echoes, either side of the direct path.
      Hold (samples) (live): how long a silent source keeps its null. With -1, it keeps it
          somewhat longer than it has ever stayed away before.

file_format: 1
