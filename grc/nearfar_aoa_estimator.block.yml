id: nearfar_aoa_estimator
label: AoA Estimator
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
  default: '1'
- id: method
  label: Method
  dtype: string
  default: auto
  options: [auto, bartlett, capon, music, root-music, esprit, ml]
  option_labels: [Auto, Bartlett, Capon, MUSIC, Root-MUSIC, ESPRIT, Maximum likelihood]
- id: geometry
  label: Geometry
  dtype: enum
  default: linear
  options: [linear, circular, custom]
  option_labels: [Linear, Circular, Custom]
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
- id: snapshots
  label: Snapshots
  dtype: int
  default: '4096'
- id: forward_backward
  label: Forward-Backward
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: subarrays
  label: Smoothing Subarrays
  dtype: int
  default: '1'
  hide: part
- id: resolution_deg
  label: Resolution (deg)
  dtype: real
  default: '1'
  hide: part
- id: squelch_db
  label: Squelch (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if squelch_db is None else 'none' }
- id: band_hz
  label: Band (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if band_hz is None else 'none' }
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: raw
  default: None
  hide: part
- id: spacing_m
  label: Spacing (m)
  dtype: raw
  default: None
  hide: ${ 'all' if geometry == 'custom' else 'part' }
- id: radius_m
  label: Radius (m)
  dtype: raw
  default: None
  hide: ${ 'part' if geometry == 'circular' else 'all' }
- id: frequency_hz
  label: Frequency (Hz)
  dtype: raw
  default: None
  hide: ${ 'all' if geometry == 'custom' else 'part' }
- id: clockwise
  label: Clockwise
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if geometry == 'circular' else 'all' }
- id: heading_deg
  label: Heading (deg)
  dtype: raw
  default: None
  hide: part

inputs:
- label: ant
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: spectrum
  domain: stream
  dtype: float
  vlen: ${ round(180 / resolution_deg) + 1 if geometry == 'linear' or (geometry == 'custom' and numpy.linalg.matrix_rank(numpy.diff(positions, axis=0), 1e-3) == 1) else round(360 / resolution_deg) }
  optional: true
- domain: message
  id: estimate
  optional: true

asserts:
- ${ 2 <= antennas <= 64 }
- ${ 0 <= count <= antennas - subarrays }
- ${ geometry != 'circular' or method not in ('root-music', 'esprit') }
- ${ geometry != 'circular' or antennas >= 3 }
- ${ 0.02 <= spacing <= 5 }
- ${ geometry != 'custom' or len(positions) == antennas }
- ${ antennas <= snapshots <= 1048576 }
- ${ not forward_backward or geometry != 'circular' or antennas % 2 == 0 }
- ${ subarrays == 1 or (1 < subarrays < antennas and geometry != 'circular') }
- ${ 0.05 <= resolution_deg <= 10 }
- ${ band_hz is None or sample_rate_hz is not None }
- ${ band_hz is None or sample_rate_hz is None or -sample_rate_hz / 2 <= band_hz[0] < band_hz[1] <= sample_rate_hz / 2 }
- ${ geometry == 'custom' or frequency_hz is not None or (spacing_m is None and (radius_m is None or geometry != 'circular')) }

templates:
  imports: |-
    import numpy
    from gnuradio import nearfar
  make: |-
    nearfar.aoa_estimator(
        antennas=${antennas},
        count=${count} or None,
        method=${method},
        geometry=${ positions if str(geometry) == 'custom' else repr(str(geometry)) },
        spacing=${spacing},
        snapshots=${snapshots},
        forward_backward=${forward_backward},
        subarrays=${subarrays},
        resolution_deg=${resolution_deg},
        squelch_db=${squelch_db},
        band_hz=${band_hz},
        sample_rate_hz=${sample_rate_hz},
        spacing_m=${ None if str(geometry) == 'custom' else spacing_m },
        radius_m=${ radius_m if str(geometry) == 'circular' else None },
        frequency_hz=${ None if str(geometry) == 'custom' else frequency_hz },
        clockwise=${clockwise} and ${ str(geometry) == 'circular' },
        heading_deg=${heading_deg},
    )
  callbacks:
  - set_count(${count} or None)
  - set_method(${method})
  - set_squelch_db(${squelch_db})
  - set_band_hz(${band_hz})
  - set_heading_deg(${heading_deg})

documentation: |-
  Estimates angles of arrival and measures signatures.

  A linear array cannot tell an angle from its mirror image across the axis.

  Inputs:
      ant: the antennas.

  Outputs:
      spectrum: dB below the peak, from 0 degrees, for a QT GUI Vector Sink.
      estimate: angles_deg, snr_db, uncertainty_deg, fit, squelched, signatures, levels_db,
          spectrum_db, start_sample; with a heading, compass_deg and for a line compass_mirror_deg.

  Parameters:
      Antennas: 2 to 64.
      Sources (0: auto) (live): 0 counts them.
      Method (live): auto is root-MUSIC on a uniform line and MUSIC elsewhere. Root-MUSIC and
          ESPRIT need a uniform line. Maximum likelihood separates coherent paths on any array.
      Geometry: linear angles run from the array axis, 0 to 180 degrees; the others counter-
          clockwise from +x.
      Spacing (wavelengths): between neighbouring antennas.
      Positions (wavelengths): an (x, y) per antenna, or nearfar.load_geometry('file.csv',
          frequency_hz).
      Snapshots: samples per estimate.
      Forward-Backward: averages with the mirrored array.
      Smoothing Subarrays: above 1, separates coherent sources on a uniform line.
      Resolution (deg): of the spectrum's grid. Angles are refined off it.
      Squelch (dB) (live): sources of lower SNR are left out. None reports even noise.
      Band (Hz) (live): (low, high) from the centre, or None for all.
      Sample Rate (Hz): needed for a band.
      Spacing (m): with a frequency, replaces the spacing in wavelengths.
      Radius (m): of a circle; likewise.
      Frequency (Hz): the carrier, for a size in metres.
      Clockwise: the circle's antennas are numbered clockwise, seen from above, as a KrakenSDR's
          are. The wrong choice mirrors every bearing.
      Heading (deg) (live): where angle 0 points, clockwise from north. Adds compass bearings.

file_format: 1
