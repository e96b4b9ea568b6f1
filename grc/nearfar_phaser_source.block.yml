id: nearfar_phaser_source
label: ADALM-Phaser Source
category: '[Near-Far]'
flags: [python, throttle]

parameters:
- id: emulate
  label: Emulate
  dtype: bool
  default: 'True'
- id: uri
  label: URI
  dtype: string
  default: ''
  hide: ${ 'part' if emulate else 'none' }
- id: sdr_uri
  label: Pluto's URI
  dtype: string
  default: ''
  hide: part
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: 10.25e9
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 3e6
- id: capture_samples
  label: Capture (samples)
  dtype: int
  default: '4096'
- id: adapt
  label: Adapt
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: ceiling_db
  label: Ceiling (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if ceiling_db is None else 'none' }
- id: mute_until_locked
  label: Mute Until Locked
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if mute_until_locked else 'part' }
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: part
- id: timeout_s
  label: Timeout (s)
  dtype: real
  default: '5'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: ratio_db
  label: Ratio (dB)
  category: Emulation
  dtype: real
  default: '60'
  hide: ${ 'none' if emulate else 'all' }
- id: angle_deg
  label: Angle (degrees)
  category: Emulation
  dtype: raw
  default: None
  hide: ${ 'part' if emulate else 'all' }
- id: drift_deg_per_s
  label: Drift (degrees/s)
  category: Emulation
  dtype: real
  default: '0'
  hide: ${ 'part' if emulate else 'all' }

inputs:
- domain: message
  id: weights
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: 2
- domain: message
  id: status
  optional: true

asserts:
- ${ bool(emulate) != bool(uri) }
- ${ 9.9e9 <= frequency_hz <= 10.6e9 }
- ${ 521e3 <= sample_rate_hz <= 30.72e6 }
- ${ capture_samples >= 64 }
- ${ 0.1 <= timeout_s <= 3600 }
- ${ seed >= 0 }
- ${ ceiling_db is None or 0 <= ceiling_db <= 200 }
- ${ angle_deg is None or 0 <= angle_deg <= 180 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.phaser_source(
        uri=${uri} or None,
        sdr_uri=${sdr_uri} or None,
        frequency_hz=${frequency_hz},
        sample_rate_hz=${sample_rate_hz},
        capture_samples=${capture_samples},
        adapt=${adapt},
        mute_until_locked=${mute_until_locked},
        calibration=${calibration} or None,
        timeout_s=${timeout_s},
        emulate=${emulate},
        ratio_db=${ratio_db},
        angle_deg=${angle_deg},
        drift_deg_per_s=${drift_deg_per_s},
        seed=${seed},
        ceiling_db=${ceiling_db},
    )
  callbacks:
  - set_ceiling_db(${ceiling_db})
  - set_adapt(${adapt})

documentation: |-
  The two outputs of an ADALM-Phaser (CN0566), with the strongest source nulled ahead of their
  ADCs. It needs pyadi-iio. It has met an emulated board, not a real one.

  Inputs:
      weights: a matrix or codes, which suspend the loop, or adapt, true or false.

  Outputs:
      out: elements 1 to 4, and 5 to 8, as captures with a gap before each. Tags: rx_freq,
          rx_rate, nearfar_gap, nearfar_state, nearfar_probe, nearfar_weights.
      status: state, depth, weights, captures and gains.

  Parameters:
      Emulate: True for a board on this machine, at ten captures a second; False with a URI.
      URI: of the board's Raspberry Pi, such as ip:phaser.local. Empty when emulating.
      Pluto's URI: empty for port 50901 of the same host.
      Frequency (Hz): the centre, 9.9e9 to 10.6e9. Keep the source a little off it.
      Sample Rate (Hz): 521e3 to 30.72e6.
      Capture (samples): only frames that lie inside one can be received.
      Adapt (live): No leaves the shifters as they are, and only sets the gains.
      Ceiling (dB) (live): your wanted signals stay under this level over the noise, and
          nothing under it stays nulled. None if you do not know.
      Mute Until Locked: sends zeros while the state is acquiring.
      Calibration: from nearfar phaser --save-calibration. Without one there is no bearing.
      Timeout (s): without an answer, before the flowgraph ends.
      Seed: of the probes, and of an emulated board's errors and angles.
      Ratio (dB): of the emulated tone over a QPSK signal at 10 dB SNR.
      Angle (degrees): of that tone, with broadside at 90; None draws one.
      Drift (degrees/s): its motion.

file_format: 1
