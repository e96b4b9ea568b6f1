# SPDX-License-Identifier: GPL-3.0-or-later
"""The devices and attributes of the board and its Pluto, and what writing to them does."""

import numpy as np

from .. import kit
from .physics import BoardSettings
from .protocol import Device

_CHIP_ATTRIBUTES = """
    beam_mem_enable bias_mem_enable bias_current_rx bias_current_rx_lna bias_current_tx
    bias_current_tx_drv lna_bias_out_enable pol rx_en rx_lna_enable rx_load_spi rx_vga_enable
    rx_vm_enable sequencer_enable sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state tr_source tr_spi
    tx_drv_enable tx_en tx_load_spi tx_vga_enable tx_vm_enable
"""
_SYNTHESIZER_ATTRIBUTES = """
    frequency frequency_deviation_range frequency_deviation_step frequency_deviation_time powerdown
"""
_SYNTHESIZER_DEBUG = """
    adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable adi,delay-start-word
    adi,ramp-delay-enable adi,single-full-triangle-enable adi,txdata-trigger-delay-enable
    adi,txdata-trigger-enable
"""
_OUTPUT_PINS = "div_mr div_s0 div_s1 div_s2 rx_load tr tx_sw vctrl_1 vctrl_2 burst"
_GAIN_MODES = ("manual", "slow_attack", "fast_attack", "hybrid")
_WORDS = {"ramp_mode", "gain_control_mode", "filter_fir_config"}
_MUTED_DB = -80
_DIVIDER = 4  # between the oscillator and the synthesizer


def _zeros(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "0")


def _number(text: str) -> float:
    return float(text.removesuffix(" dB"))


def _chip(label: str) -> Device:
    attributes = {"": _zeros(_CHIP_ATTRIBUTES), "DEBUG": _zeros("direct_reg_access")}
    for channel in range(4):
        for direction in ("INPUT", "OUTPUT"):
            # An attenuation of 0 means that the attenuator is on.
            settings = _zeros("attenuation hardwaregain phase") | {"powerdown": "1"}
            attributes[f"{direction} voltage{channel}"] = settings
    return Device("adar1000", attributes, label)


def _transceiver() -> Device:
    attributes = {
        "": {
            "filter_fir_config": "",
            "tx_path_rates": "BBPLL:983040000 DAC:245760000 T2:122880000 T1:61440000 "
            "TF:30720000 TXSAMP:30720000",
        },
        "INPUT out": _zeros("voltage_filter_fir_en"),
        "OUTPUT altvoltage0": {"frequency": "2400000000"},
        "OUTPUT altvoltage1": {"frequency": "2450000000"},
    }
    for channel in range(kit.OUTPUTS):
        attributes[f"INPUT voltage{channel}"] = {
            "gain_control_mode": "slow_attack",
            "hardwaregain": "71.000000 dB",
            "rf_bandwidth": "18000000",
            "sampling_frequency": "30720000",
        }
        attributes[f"OUTPUT voltage{channel}"] = {"hardwaregain": "-10.000000 dB"}
    return Device("ad9361-phy", attributes)


class Devices:
    """As after power-up: attenuators on, automatic gain, and the Pluto's test tones running."""

    def __init__(self) -> None:
        self.chips = [_chip(label) for label in kit.WIRING]
        sweep = {"ramp_mode": "disabled", "ramp_mode_available": "disabled continuous_sawtooth"}
        self._oscillator = _zeros(_SYNTHESIZER_ATTRIBUTES) | sweep
        synthesizer = {"OUTPUT altvoltage0": self._oscillator, "DEBUG": _zeros(_SYNTHESIZER_DEBUG)}
        self._pins = {pin: {"label": pin.upper(), "raw": "0"} for pin in _OUTPUT_PINS.split()}
        pins = {f"OUTPUT voltage{index}": pin for index, pin in enumerate(self._pins.values())}
        pins["INPUT voltage0"] = {"label": "MUXOUT", "raw": "1"}
        monitor = {f"INPUT voltage{index}": _zeros("raw scale") for index in range(8)}
        monitor["INPUT temp0"] = _zeros("raw mean_raw scale")
        self.board = [
            *self.chips,
            Device("adf4159", synthesizer),
            Device("one-bit-adc-dac", pins),
            Device("ad7291", monitor),
        ]
        self.transceiver = _transceiver()
        self.sampler = Device("cf-ad9361-lpc", {}, streams=[f"INPUT voltage{n}" for n in range(4)])
        tones = {
            f"OUTPUT altvoltage{index}": _zeros("frequency phase") | {"raw": "1", "scale": "0.25"}
            for index in range(8)
        }
        streams = [f"OUTPUT voltage{index}" for index in range(4)]
        self.generator = Device("cf-ad9361-dds-core-lpc", tones, streams=streams)
        self.pluto = [self.transceiver, self.sampler, self.generator]
        self._inputs = {
            element - 1: (chip, chip.attributes[f"INPUT voltage{channel}"])
            for chip, elements in zip(self.chips, kit.WIRING.values(), strict=True)
            for channel, element in enumerate(elements)
        }
        self._latched = np.zeros((kit.ELEMENTS, 3), int)  # phase, gain, attenuation

    def write(self, device: Device, place: str, name: str, value: str) -> None:
        attributes = device.attributes[place]
        if name not in attributes or name == "label":
            raise ValueError(name)
        if place != "DEBUG" and name not in _WORDS and not np.isfinite(_number(value)):
            raise ValueError(value)
        if device in self.chips:
            value = self._for_chip(device, name, value)
        elif device is self.transceiver and place.startswith("INPUT voltage"):
            value = self._for_receiver(attributes, name, value)
        attributes[name] = value

    def _for_chip(self, chip: Device, name: str, value: str) -> str:
        if name == "phase":
            # The nearest state, except that nothing is rounded up to 360.
            code = min(round(_number(value) % 360 / kit.PHASE_STEP_DEG), kit.CODES - 1)
            return f"{code * kit.PHASE_STEP_DEG:.6f}"
        if name == "hardwaregain" and not 0 <= _number(value) < kit.CODES:
            raise ValueError(value)
        if name == "rx_load_spi":
            for element, (owner, held) in self._inputs.items():
                if owner is chip:
                    phase = round(_number(held["phase"]) / kit.PHASE_STEP_DEG)
                    gain, attenuation = _number(held["hardwaregain"]), _number(held["attenuation"])
                    self._latched[element] = phase, gain, attenuation
        return value

    def _for_receiver(self, attributes: dict[str, str], name: str, value: str) -> str:
        if name == "gain_control_mode" and value not in _GAIN_MODES:
            raise ValueError(value)
        if name == "hardwaregain":
            if attributes["gain_control_mode"] != "manual":
                return attributes[name]
            if not kit.GAIN_RANGE_DB[0] <= _number(value) <= kit.GAIN_RANGE_DB[1]:
                raise ValueError(value)
            return f"{int(_number(value)):.6f} dB"
        if name == "sampling_frequency" and not (
            kit.SAMPLE_RATES_HZ[0] <= _number(value) <= kit.SAMPLE_RATES_HZ[1]
        ):
            raise ValueError(value)
        return value

    def transmits(self, device: Device, place: str, name: str) -> bool:
        """Whether this attribute, as it stands, opens some part of the way out to the air."""
        attributes = device.attributes[place]
        if device is self.transceiver:
            is_gain = place.startswith("OUTPUT") and name == "hardwaregain"
            return is_gain and _number(attributes[name]) > _MUTED_DB
        is_switch = (
            (device in self.chips and name in ("tx_en", "tr_spi"))
            or (device is self.generator and name == "raw")
            or (attributes.get("label") in ("VCTRL_2", "TR") and name == "raw")
        )
        return is_switch and _number(attributes[name]) != 0

    def is_muted(self) -> bool:
        return not any(
            self.transmits(device, place, name)
            for device in (*self.board, *self.pluto)
            for place, attributes in device.attributes.items()
            for name in attributes
        )

    def settings(self) -> BoardSettings:
        phy = self.transceiver.attributes
        receivers = [phy[f"INPUT voltage{channel}"] for channel in kit.CHANNEL_OF_OUTPUT]
        is_steady = (
            _number(self._pins["vctrl_1"]["raw"])
            and not _number(self._oscillator["powerdown"])
            and self._oscillator["ramp_mode"] == "disabled"
        )
        oscillator_hz = _DIVIDER * _number(self._oscillator["frequency"])
        tuned_hz = oscillator_hz - _number(phy["OUTPUT altvoltage0"]["frequency"])
        powered = [
            bool(_number(chip.attributes[""]["rx_en"])) and not _number(held["powerdown"])
            for _, (chip, held) in sorted(self._inputs.items())
        ]
        return BoardSettings(
            self._latched[:, :2].copy(),
            self._latched[:, 2] == 0,
            np.array(powered),
            [
                int(_number(each["hardwaregain"]))
                if each["gain_control_mode"] == "manual"
                else None
                for each in receivers
            ],
            tuned_hz if is_steady else None,
            _number(phy["INPUT voltage0"]["sampling_frequency"]),
        )
