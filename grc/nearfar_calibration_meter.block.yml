id: nearfar_calibration_meter
label: Calibration Meter
category: '[Near-Far]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: reference
  label: Reference
  dtype: enum
  default: common
  options: [common, angle]
  option_labels: [Common, Source at an angle]
- id: angle_deg
  label: Angle (deg)
  dtype: real
  default: '90'
  hide: ${ 'none' if reference == 'angle' else 'all' }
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
- id: samples
  label: Samples
  dtype: int
  default: '65536'
- id: skip_samples
  label: Skip Samples
  dtype: int
  default: '0'
  hide: part
- id: path
  label: Save To
  dtype: file_save
  default: ''

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ channels }
- domain: message
  id: measure
  optional: true

outputs:
- domain: message
  id: calibration
  optional: true

asserts:
- ${ 2 <= channels <= 64 }
- ${ -360 <= angle_deg <= 360 }
- ${ geometry != 'circular' or channels >= 3 }
- ${ 0.02 <= spacing <= 5 }
- ${ geometry != 'custom' or len(positions) == channels }
- ${ 256 <= samples <= 1048576 }
- ${ skip_samples >= 0 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.calibration_meter(
        channels=${channels},
        angle_deg=${ angle_deg if str(reference) == 'angle' else None },
        geometry=${ positions if str(geometry) == 'custom' else repr(str(geometry)) },
        spacing=${spacing},
        samples=${samples},
        skip_samples=${skip_samples},
        path=${path} or None,
    )
  callbacks:
  - set_angle_deg(${ angle_deg if str(reference) == 'angle' else None })

documentation: |-
  Measures each channel's delay, gain and phase against channel 0: once at the start, and
  again on request. It refuses, naming the cause, a dead channel, a reference that is off,
  a strong second source, heavy clipping and a channel that slips. It warns of slighter faults
  and of overdrive. DC and I/Q images are left out. Tones and narrow signals show no delay.

  Inputs:
      in: the uncorrected channels.
      measure: any message asks for a new measurement.

  Outputs:
      calibration: gain_db, phase_deg, delay_samples.

  Parameters:
      Channels: 2 to 64.
      Reference: a signal split to every channel, or a source in the air.
      Angle (deg) (live): of that source.
      Geometry: linear angles run from the array axis, 0 to 180 degrees; the others counter-
          clockwise from +x.
      Spacing (wavelengths): between neighbouring antennas.
      Positions (wavelengths): an (x, y) per antenna, or nearfar.load_geometry('file.csv',
          frequency_hz).
      Samples: per measurement.
      Skip Samples: while the radio settles.
      Save To: a JSON file; may be empty.

file_format: 1
