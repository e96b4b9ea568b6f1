id: nearfar_adaptive_front_end
label: Adaptive Front End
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
- id: combiner_outputs
  label: Combiner Outputs
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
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
  category: Hardware
  dtype: int
  default: '0'
  hide: ${ 'none' if phase_bits else 'part' }
- id: shifter_table
  label: Shifter Table
  category: Hardware
  dtype: file_open
  default: ''
  hide: part
- id: shifter_error
  label: Shifter Error (dB, deg)
  category: Hardware
  dtype: real_vector
  default: (0, 0)
  hide: part
- id: phase_noise_deg
  label: Phase Noise (deg)
  category: Hardware
  dtype: real
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: latency_samples
  label: Latency (samples)
  category: Hardware
  dtype: int
  default: '0'
  hide: ${ 'none' if latency_samples else 'part' }
- id: mute_until_locked
  label: Mute Until Locked
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if mute_until_locked else 'part' }
- id: hold_samples
  label: Hold (samples)
  dtype: int
  default: '-1'
  hide: part
- id: weighting
  label: Weighting
  category: Hardware
  dtype: enum
  default: phase
  options: [phase, paired, gain-phase]
  option_labels: [Phase, Paired Shifters, Gain and Phase]
  hide: ${ 'part' if weighting == 'phase' else 'none' }
- id: gain_bits
  label: Gain Bits
  category: Hardware
  dtype: int
  default: '0'
  hide: ${ 'part' if weighting == 'gain-phase' or gain_bits else 'all' }
- id: gain_table
  label: Gain Table
  category: Hardware
  dtype: file_open
  default: ''
  hide: ${ 'part' if weighting == 'gain-phase' or gain_table else 'all' }
- id: state_error
  label: State Error (dB, deg)
  category: Hardware
  dtype: real_vector
  default: (0, 0)
  hide: part
- id: network_loss_db
  label: Network Loss (dB)
  category: Hardware
  dtype: real
  default: '0'
  hide: part
- id: network_noise_db
  label: Network Noise (dB)
  category: Hardware
  dtype: raw
  default: None
  hide: part
- id: learned
  label: Learned States
  category: Hardware
  dtype: file_open
  default: ''
  hide: part
- id: adcs
  label: 'ADCs (0: one each)'
  dtype: int
  default: '0'
  hide: ${ 'none' if adcs else 'part' }

inputs:
- label: ant
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ adcs or antennas }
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
- ${ geometry != 'circular' or antennas >= 3 }
- ${ 0.02 <= spacing <= 5 }
- ${ geometry != 'custom' or len(positions) == antennas }
- ${ 0 <= threshold_db <= 150 }
- ${ -20 <= backoff_db <= 60 }
- ${ 0 <= phase_bits <= 16 }
- ${ not (shifter_table and phase_bits) }
- ${ len(shifter_error) == 2 and min(shifter_error) >= 0 }
- ${ 0 <= phase_noise_deg <= 180 }
- ${ seed >= 0 }
- ${ ceiling_db is None or 0 <= ceiling_db <= 200 }
- ${ latency_samples >= 0 }
- ${ hold_samples >= -1 }
- ${ 0 <= gain_bits <= 16 }
- ${ not (gain_table and gain_bits) }
- ${ not (gain_table or gain_bits) or (weighting == 'gain-phase' and bool(phase_bits or shifter_table)) }
- ${ len(state_error) == 2 and min(state_error) >= 0 }
- ${ 0 <= network_loss_db <= 100 }
- ${ network_noise_db is None or -200 <= network_noise_db <= 200 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.adaptive_front_end(
        antennas=${antennas},
        count=${count} or None,
        adc_bits=${adc_bits},
        window=${window},
        geometry=${ positions if str(geometry) == 'custom' else repr(str(geometry)) },
        spacing=${spacing},
        combiner_outputs=${combiner_outputs},
        threshold_db=${threshold_db},
        backoff_db=${backoff_db},
        phase_bits=${phase_bits} or None,
        shifter_table=${shifter_table} or None,
        shifter_error=${shifter_error},
        phase_noise_deg=${phase_noise_deg},
        seed=${seed},
        latency_samples=${latency_samples},
        mute_until_locked=${mute_until_locked},
        hold_samples=None if (${hold_samples}) < 0 else ${hold_samples},
        weighting='${weighting}',
        gain_bits=${gain_bits} or None,
        gain_table=${gain_table} or None,
        state_error=${state_error},
        network_loss_db=${network_loss_db},
        network_noise_db=${network_noise_db},
        learned=${learned} or None,
        adcs=${adcs} or None,
        ceiling_db=${ceiling_db},
    )
  callbacks:
  - set_ceiling_db(${ceiling_db})
  - set_count(${count} or None)
  - set_adc_bits(${adc_bits})
  - set_threshold_db(${threshold_db})
  - set_phase_bits(${phase_bits} or None)
  - set_hold_samples(None if (${hold_samples}) < 0 else ${hold_samples})

documentation: |-
  Finds the strong sources and holds nulls on them, from ADC outputs alone. It needs no
  calibration; the geometry serves only the reported angles.

  The shifters, AGC and ADCs are emulated. After an SDR it cannot restore what the radio's ADC
  lost.

  Inputs:
      ant: the antennas.

  Outputs:
      out: the cancelled rows, then a combiner per source. Give a decoder all of them. Tags:
          nearfar_state, nearfar_weights.
      status: state, count, angles_deg, spectrum_db, null_depth_db, null_depth_is_bound,
          range_lost_db, matrix, codes, start_sample, reacquisitions.

  Parameters:
      Antennas: 2 to 64.
      Sources (0: auto) (live): the most to null; 0 decides from what hurts the ADC.
      Ceiling (dB) (live): your wanted signals stay under this level over the noise, and
          nothing under it stays nulled. None if you do not know.
      ADC Bits (live): 1 to 24.
      Window: samples per measurement; make it the frame length.
      Geometry: linear angles run from the array axis, 0 to 180 degrees; the others counter-
          clockwise from +x.
      Spacing (wavelengths): between neighbouring antennas.
      Positions (wavelengths): an (x, y) per antenna, or nearfar.load_geometry('file.csv',
          frequency_hz).
      Combiner Outputs: No sends zeros on those ports.
      Threshold (dB) (live): how far a source must stand above everything weaker.
      AGC Back-off (dB): full scale over the rms of I or Q.
      Shifter Bits (live): 0 for continuous shifters, or for the table.
      Shifter Table: a CSV file of measured state, gain_db, phase_deg, in place of bits.
      Shifter Error (dB, deg): standard deviations of static errors that no receiver is told.
      Phase Noise (deg): rms of each shifter, drawn anew every 32 samples.
      Seed: of everything random in the block.
      Latency (samples): from the end of a measured window until its command acts, rounded up
          to whole windows.
      Mute Until Locked: Yes sends zeros while the state is acquiring, which spares a stock AGC
          or Symbol Sync the interferer.
      Hold (samples) (live): how long a null outlasts its source. With -1, it is soon given up
          the first time, and kept for a million samples once the source has come back.
      Weighting: a shifter to each weight; two shifters, which make any amplitude; or a shifter and
          a gain. With a Shifter Table and no gain, the last is a vector modulator.
      Gain Bits: for Gain and Phase with stepped shifters; 0 for the Shifter Bits, or for the table.
      Gain Table: a CSV file of measured state, gain_db, phase_deg, in place of Gain Bits.
      State Error (dB, deg): as Shifter Error, for each state of each stepped part.
      Network Loss (dB): of every path, ahead of the network's noise.
      Network Noise (dB): the power added to each output, where 0 dB is the Array Channel's IT
          power; None for none.
      Learned States: a file from save_learned(path), to start from what was learned of these
          shifters.
      ADCs (0: one each): sums the antennas in that many equal groups, each into one ADC. The loop
          then probes, and nulls the strongest source on every one.

file_format: 1
