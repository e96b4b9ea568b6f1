id: nearfar_power_splitter
label: Power Splitter
category: '[Near-Far]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: harvest_fraction
  label: Harvest Fraction
  dtype: real
  default: '0.5'

inputs:
- label: ant
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- label: data
  domain: stream
  dtype: complex
  multiplicity: ${ channels }
- label: power
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ 1 <= channels <= 64 }
- ${ 0 <= harvest_fraction <= 1 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.power_splitter(
        channels=${channels},
        harvest_fraction=${harvest_fraction},
    )
  callbacks:
  - set_harvest_fraction(${harvest_fraction})

documentation: |-
  Splits each antenna between decoding and harvesting, without loss.

  Inputs:
      ant: the antennas.

  Outputs:
      data: to the canceller.
      power: to the Energy Harvester.

  Parameters:
      Channels: 1 to 64.
      Harvest Fraction (live): of the power, 0 to 1.

file_format: 1
