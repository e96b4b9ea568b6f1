id: nearfar_energy_harvester
label: Energy Harvester
category: '[Near-Far]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '4'
- id: model
  label: Model
  dtype: enum
  default: linear
  options: [linear, saturating]
  option_labels: [Linear, Saturating]
- id: efficiency
  label: Efficiency
  dtype: real
  default: '0.5'
- id: saturation
  label: Saturation
  dtype: real
  default: '1'
  hide: ${ 'none' if model == 'saturating' else 'all' }
- id: window
  label: Window
  dtype: int
  default: '1024'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- label: dc
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ 1 <= channels <= 64 }
- ${ 0 <= efficiency <= 1 }
- ${ saturation > 0 }
- ${ 1 <= window <= 1048576 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.energy_harvester(
        channels=${channels},
        model='${model}',
        efficiency=${efficiency},
        saturation=${saturation},
        window=${window},
    )
  callbacks:
  - set_efficiency(${efficiency})
  - set_saturation(${saturation})

documentation: |-
  A rectifier on each input. Power is |y|^2, in the streams' units. mean_power() gives the
  average so far.

  Inputs:
      in: radio power.

  Outputs:
      dc: the harvested power of each window.

  Parameters:
      Channels: 1 to 64.
      Model: the saturating one levels off as a hyperbolic tangent.
      Efficiency (live): at low power, 0 to 1.
      Saturation (live): a rectifier's largest output.
      Window: samples per output.

file_format: 1
