// SPDX-License-Identifier: GPL-3.0-or-later
// A two-channel SoapySDR device that loops over an interleaved cf32 file: driver=replay,file=PATH.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <complex>
#include <fstream>
#include <thread>

namespace
{

class replay : public SoapySDR::Device
{
public:
    explicit replay(const std::string& path)
    {
        std::ifstream file(path, std::ios::binary);
        for (std::complex<float> value; file.read(reinterpret_cast<char*>(&value), sizeof value);)
            samples.push_back(value);
        if (samples.size() < channels)
            throw std::runtime_error("no samples in " + path);
    }

    size_t getNumChannels(int direction) const override
    {
        return direction == SOAPY_SDR_RX ? channels : 0;
    }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"RX"}; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e8}}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 100}; }

    SoapySDR::Stream* setupStream(int, const std::string&, const std::vector<size_t>&,
                                  const SoapySDR::Kwargs&) override
    {
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    int activateStream(SoapySDR::Stream*, int, long long, size_t) override { return 0; }
    int deactivateStream(SoapySDR::Stream*, int, long long) override { return 0; }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int&, long long&,
                   long) override
    {
        std::this_thread::sleep_for(std::chrono::microseconds(count));
        for (size_t n = 0; n < count; ++n, next = (next + 1) % (samples.size() / channels))
            for (size_t channel = 0; channel < channels; ++channel)
                static_cast<std::complex<float>*>(buffers[channel])[n] =
                    samples[next * channels + channel];
        return static_cast<int>(count);
    }

private:
    static constexpr size_t channels = 2;
    std::vector<std::complex<float>> samples;
    size_t next = 0;
};

const SoapySDR::Registry registration(
    "replay", [](const SoapySDR::Kwargs& arguments) { return SoapySDR::KwargsList{arguments}; },
    [](const SoapySDR::Kwargs& arguments) -> SoapySDR::Device* {
        return new replay(arguments.at("file"));
    },
    SOAPY_SDR_ABI_VERSION);

} // namespace
