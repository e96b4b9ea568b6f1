id: nearfar_kraken_source
label: KrakenSDR Source
category: '[Near-Far]'
flags: [python, throttle]

parameters:
- id: host
  label: Host
  dtype: string
  default: 127.0.0.1
- id: channels
  label: Channels
  dtype: int
  default: '5'
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: '0'
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: None
- id: data_port
  label: Data Port
  dtype: int
  default: '5000'
  hide: part
- id: control_port
  label: Control Port
  dtype: int
  default: '5001'
  hide: part
- id: timeout_s
  label: Timeout (s)
  dtype: real
  default: '5'
  hide: part
- id: give_up_s
  label: Give Up (s)
  dtype: real
  default: '15'
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ len(host) > 0 }
- ${ 1 <= channels <= 31 }
- ${ frequency_hz == 0 or 24e6 <= frequency_hz <= 1766e6 }
- ${ gain_db is None or 0 <= gain_db <= 50 }
- ${ 1 <= data_port <= 65535 }
- ${ 1 <= control_port <= 65535 }
- ${ 0.1 <= timeout_s <= 3600 }
- ${ give_up_s >= 0 }

templates:
  imports: from gnuradio import nearfar
  make: |-
    nearfar.kraken_source(
        host=${host},
        channels=${channels},
        frequency_hz=${frequency_hz} or None,
        gain_db=${gain_db},
        data_port=${data_port},
        control_port=${control_port},
        timeout_s=${timeout_s},
        give_up_s=${give_up_s} or None,
    )
  callbacks:
  - set_frequency_hz(${frequency_hz} or None)
  - set_gain_db(${gain_db})

documentation: |-
  Streams from Heimdall, which needs out_data_iface_type = eth. Stale frames, calibration frames
  and frames out of sync are skipped. It has met a test server, not a KrakenSDR.

  A circle wired as the maker shows is numbered clockwise. Set Clockwise in the AoA Estimator, or
  its bearings are mirrored.

  Outputs:
      out: one port per channel. Tags: rx_time, rx_freq, rx_rate, nearfar_gap,
          nearfar_overdrive.

  Parameters:
      Host: where Heimdall runs.
      Channels: 1 to 31.
      Frequency (Hz) (live): 0 keeps Heimdall's.
      Gain (dB) (live): rounded to a gain that the tuner has; None keeps Heimdall's.
      Data Port: TCP.
      Control Port: TCP.
      Timeout (s): of silence, beyond the time that frames take, before connecting again;
          and of calibration frames alone before a warning.
      Give Up (s): without a frame before the flowgraph ends; 0 never does.

file_format: 1
