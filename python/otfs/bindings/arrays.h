// Checks on NumPy arrays. Nothing is converted or copied: an array fits as it is, or is refused.
#pragma once

#include <gnuradio/otfs/frame.h>
#include <gnuradio/otfs/output.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "unlocked.h"

namespace gr::otfs::bindings {

namespace py = pybind11;

constexpr int kMostStep = 16;  // samples a symbol
constexpr int kMostTaps = 1024;
constexpr int kMostAntennas = 8;                              // of a stream
constexpr int kLeastTransform = 256, kMostTransform = 65536;  // points of a LongDft
constexpr Index kAny = -1;                                    // stands for an axis of any length

inline void require(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

inline bool is_power_of_two(int n, int least, int most) {
    return n >= least && n <= most && (n & (n - 1)) == 0;
}

inline std::string describe(const std::vector<Index>& shape) {
    std::string text;
    for (const Index n : shape) text += (text.empty() ? "" : ", ") + std::to_string(n);
    return "(" + text + ")";
}

// The length of one axis of an array that must have `dimensions` of them.
inline Index extent(const char* name, const py::array& array, int dimensions, int axis) {
    if (array.ndim() == dimensions) return array.shape(axis);
    throw py::value_error(std::string(name) + " must have " + std::to_string(dimensions) +
                          " dimensions, not " + std::to_string(array.ndim()));
}

template <class T>
const T* input(const char* name, const py::array& array, std::initializer_list<Index> shape) {
    if (!py::isinstance<py::array_t<T>>(array)) {
        throw py::type_error(std::string(name) + " must have dtype " +
                             std::string(py::str(py::dtype::of<T>())) + ", not " +
                             std::string(py::str(array.dtype())));
    }
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
        const std::vector<Index> actual(array.shape(), array.shape() + array.ndim());
        throw py::value_error(std::string(name) + " must have shape " + describe(shape) + ", not " +
                              describe(actual));
    }
    const bool aligned = reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0;
    if (!(array.flags() & py::array::c_style) || !aligned) {
        throw py::value_error(std::string(name) + " must be C-contiguous and aligned");
    }
    return static_cast<const T*>(array.data());
}

template <class T>
T* output(const char* name, const py::array& array, std::initializer_list<Index> shape) {
    if (!array.writeable()) throw py::value_error(std::string(name) + " must be writeable");
    return const_cast<T*>(input<T>(name, array, shape));
}

using Array = const py::array&;
// Each antenna's samples: the rows of a 2-D array, which need not adjoin, or a whole 1-D array.
struct Antennas {
    Signals signals;
    Index count;  // the samples in each
};

inline Antennas to_antennas(const char* name, Array array) {
    if (array.ndim() != 2) {
        const Index count = extent(name, array, 1, 0);
        return {{input<Complex>(name, array, {count})}, count};
    }
    const Index rows = array.shape(0), count = array.shape(1);
    require(rows > 0 && rows <= kMostAntennas, "the number of antennas is out of range");
    Antennas antennas{{}, count};
    if (array.flags() & py::array::c_style) {
        const Complex* const first = input<Complex>(name, array, {rows, count});
        for (Index r = 0; r < rows; ++r) antennas.signals.push_back(first + r * count);
        return antennas;
    }
    for (Index r = 0; r < rows; ++r) {
        const py::array row(array.dtype(), {count}, {array.strides(1)},
                            static_cast<const char*>(array.data()) + r * array.strides(0), array);
        antennas.signals.push_back(input<Complex>(name, row, {count}));
    }
    return antennas;
}

inline WritableSignals output_rows(const char* name, Array array, Index rows, Index count) {
    Complex* const first = output<Complex>(name, array, {rows, count});
    WritableSignals signals;
    for (Index r = 0; r < rows; ++r) signals.push_back(first + r * count);
    return signals;
}

using Shape = std::array<int, 5>;  // the members of Frame

inline Frame to_frame(const Shape& shape) {
    const Frame frame{shape[0], shape[1], shape[2], Prefix(shape[3]), shape[4] != 0};
    require(frame.delay_bins > 0 && frame.doppler_bins > 0 && frame.symbols() <= (1 << 24) &&
                shape[3] >= 0 && shape[3] <= int(Prefix::frame_zeros) && frame.cp_len >= 0 &&
                frame.cp_len <= frame.block_symbols(),
            "the frame's size or prefix is out of range");
    require(!frame.is_walsh || is_power_of_two(frame.doppler_bins, 1, 1 << 24),
            "a Walsh transform's size must be a power of two");
    return frame;
}

// Copies a 1-D array.
template <class T>
std::vector<T> to_vector(const char* name, Array array, Index count = kAny) {
    if (count == kAny) count = extent(name, array, 1, 0);
    const T* const values = input<T>(name, array, {count});
    return {values, values + count};
}

template <class T>
py::array to_array(const std::vector<T>& values, const std::vector<Index>& shape) {
    py::array_t<T> array(shape);
    std::copy(values.begin(), values.end(), array.mutable_data());
    return array;
}

// The array takes over the storage.
template <class T>
py::array adopted(Output<T>& output) {
    T* const data = output.data();
    const py::capsule owner(output.storage.release(),
                            [](void* own) { delete[] static_cast<float*>(own); });
    return py::array_t<T>(output.size, data, owner);
}

inline int checked_order(int order) {
    require(order == 4 || order == 16 || order == 64, "the QAM order must be 4, 16 or 64");
    return order;
}

// `gain` has a row for each frame and each of its `pairs` of antennas.
inline Paths to_paths(Index frames, Array gain, Array delay, Array doppler, int most_delay,
                      Index pairs = 1) {
    const Index count = extent("gain", gain, 2, 1);
    const Paths paths{input<Complex>("gain", gain, {frames * pairs, count}),
                      input<std::int32_t>("delay", delay, {frames, count}),
                      input<float>("doppler", doppler, {frames, count}), count};
    require(std::all_of(paths.delay, paths.delay + frames * count,
                        [&](int d) { return d >= 0 && d <= most_delay; }),
            "a delay is out of range");
    return paths;
}

// Each of these is defined in its own file.
void bind_frontend(py::module_& module);
void bind_preamble(py::module_& module);
void bind_estimation(py::module_& module);
void bind_pilots(py::module_& module);
void bind_codes(py::module_& module);
void bind_first_attempt(py::module_& module);

}  // namespace gr::otfs::bindings
