id: nearfar_null_controller
label: Null Controller
category: '[Near-Far]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: count
  label: 'Sources (0: auto)'
  dtype: int
  default: '0'
- id: ceiling_db
  label: Ceiling (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if ceiling_db is None else 'none' }
- id: adc_bits
  label: ADC Bits
  dtype: int
  default: '6'
- id: window
  label: Window
  dtype: int
  default: '1024'
  hide: part
- id: latency_samples
  label: Latency (samples)
  dtype: int
  default: '32768'
- id: geometry
  label: Geometry
  dtype: enum
  default: linear
  options: [linear, circular, custom]
  option_labels: [Linear, Circular, Custom]
  hide: part
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: ${ 'all' if geometry == 'custom' else 'part' }
- id: positions
  label: Positions (wavelengths)
  dtype: raw
  default: ((0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5))
  hide: ${ 'part' if geometry == 'custom' else 'all' }
- id: threshold_db
  label: Threshold (dB)
  dtype: real
  default: '10'
  hide: part
- id: backoff_db
  label: AGC Back-off (dB)
  dtype: real
  default: '12'
  hide: part
- id: phase_bits
  label: Shifter Bits
  dtype: int
  default: '0'
  hide: ${ 'none' if phase_bits else 'part' }
- id: shifter_table
  label: Shifter Table
  dtype: file_open
  default: ''
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: hold_samples
  label: Hold (samples)
  dtype: int
  default: '-1'
  hide: part
- id: weighting
  label: Weighting
  dtype: enum
  default: phase
  options: [phase, paired, gain-phase]
  option_labels: [Phase, Paired Shifters, Gain and Phase]
  hide: ${ 'part' if weighting == 'phase' else 'none' }
- id: gain_bits
  label: Gain Bits
  dtype: int
  default: '0'
  hide: ${ 'part' if weighting == 'gain-phase' or gain_bits else 'all' }
- id: gain_table
  label: Gain Table
  dtype: file_open
  default: ''
  hide: ${ 'part' if weighting == 'gain-phase' or gain_table else 'all' }
- id: learned
  label: Learned States
  dtype: file_open
  default: ''
  hide: part
- id: adcs
  label: 'ADCs (0: one each)'
  dtype: int
  default: '0'
  hide: ${ 'none' if adcs else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ adcs or antennas }

outputs:
- domain: message
  id: weights
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 2 <= antennas <= 64 }
- ${ 0 <= count < antennas }
- ${ adcs == 0 or (adcs > 0 and antennas % adcs == 0 and antennas >= 2 * adcs) }
- ${ not adcs or (count <= 1 and not learned) }
- ${ 1 <= adc_bits <= 24 }
- ${ max(64, 4 * antennas) <= window <= 1048576 }
- ${ latency_samples >= 0 }
- ${ geometry != 'circular' or antennas >= 3 }
- ${ 0.02 <= spacing <= 5 }
- ${ geometry != 'custom' or len(positions) == antennas }
- ${ 0 <= threshold_db <= 150 }
- ${ -20 <= backoff_db <= 60 }
- ${ 0 <= phase_bits <= 16 }
- ${ not (shifter_table and phase_bits) }
- ${ seed >= 0 }
- ${ ceiling_db is None or 0 <= ceiling_db <= 200 }
- ${ hold_samples >= -1 }
- ${ 0 <= gain_bits <= 16 }
- ${ not (gain_table and gain_bits) }
- ${ not (gain_table or gain_bits) or (weighting == 'gain-phase' and bool(phase_bits or shifter_table)) }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.null_controller(
        antennas=${antennas},
        count=${count} or None,
        adc_bits=${adc_bits},
        window=${window},
        latency_samples=${latency_samples},
        geometry=${ positions if str(geometry) == 'custom' else repr(str(geometry)) },
        spacing=${spacing},
        threshold_db=${threshold_db},
        backoff_db=${backoff_db},
        phase_bits=${phase_bits} or None,
        shifter_table=${shifter_table} or None,
        seed=${seed},
        hold_samples=None if (${hold_samples}) < 0 else ${hold_samples},
        weighting='${weighting}',
        gain_bits=${gain_bits} or None,
        gain_table=${gain_table} or None,
        learned=${learned} or None,
        adcs=${adcs} or None,
        ceiling_db=${ceiling_db},
    )
  callbacks:
  - set_ceiling_db(${ceiling_db})
  - set_count(${count} or None)
  - set_threshold_db(${threshold_db})
  - set_phase_bits(${phase_bits} or None)
  - set_hold_samples(None if (${hold_samples}) < 0 else ${hold_samples})

documentation: |-
  The Adaptive Front End's loop, for a separate network of Antennas x Antennas shifters. It
  has not met hardware.

  Inputs:
      in: the network's quantized outputs, with any AGC gain taken out again.

  Outputs:
      weights: matrix, codes, start_sample, state. While a source moves there is a message for
          every window, with turn_rates (radians per sample, for each weight) and centre_sample
          (at which the matrix holds). The Analog Canceller follows them; a network that cannot
          ramp may ignore them.
      status: state, count, angles_deg, spectrum_db, null_depth_db, null_depth_is_bound,
          range_lost_db, matrix, codes, start_sample, reacquisitions.

  Parameters:
      Antennas: 2 to 64.
      Sources (0: auto) (live): the most to null; 0 decides from what hurts the ADC.
      Ceiling (dB) (live): your wanted signals stay under this level over the noise, and
          nothing under it stays nulled. None if you do not know.
      ADC Bits: 1 to 24.
      Window: samples per measurement; make it the frame length.
      Latency (samples): from the end of a measured window until its weights are surely in
          force. Cover the radio's buffers and the shifters' programming.
      Geometry: linear angles run from the array axis, 0 to 180 degrees; the others counter-
          clockwise from +x.
      Spacing (wavelengths): between neighbouring antennas.
      Positions (wavelengths): an (x, y) per antenna, or nearfar.load_geometry('file.csv',
          frequency_hz).
      Threshold (dB) (live): how far a source must stand above everything weaker.
      AGC Back-off (dB): full scale over the rms of I or Q.
      Shifter Bits (live): 0 for continuous shifters, or for the table.
      Shifter Table: a CSV file of measured state, gain_db, phase_deg, in place of bits.
      Seed: of everything random in the block.
      Hold (samples) (live): how long a null outlasts its source. With -1, it is soon given up
          the first time, and kept for a million samples once the source has come back.
      Weighting: a shifter to each weight; two shifters, which make any amplitude; or a shifter and
          a gain. With a Shifter Table and no gain, the last is a vector modulator.
      Gain Bits: for Gain and Phase with stepped shifters; 0 for the Shifter Bits, or for the table.
      Gain Table: a CSV file of measured state, gain_db, phase_deg, in place of Gain Bits.
      Learned States: a file from save_learned(path), to start from what was learned of these
          shifters.
      ADCs (0: one each): sums the antennas in that many equal groups, each into one ADC. The loop
          then probes, and nulls the strongest source on every one.

file_format: 1
