// Checks on NumPy arrays. Nothing is converted or copied: an array fits as it is, or is refused.
#pragma once

#include <gnuradio/otfs/frame.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <array>
#include <string>
#include <vector>

namespace gr::otfs::bindings {

namespace py = pybind11;

inline void require(bool condition, const std::string& message) {
    if (!condition) throw py::value_error(message);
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
const T* input(const char* name, const py::array& array, const std::vector<Index>& shape) {
    if (!py::isinstance<py::array_t<T>>(array)) {
        throw py::type_error(std::string(name) + " must have dtype " +
                             std::string(py::str(py::dtype::of<T>())) + ", not " +
                             std::string(py::str(array.dtype())));
    }
    const std::vector<Index> actual(array.shape(), array.shape() + array.ndim());
    if (actual != shape) {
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
T* output(const char* name, const py::array& array, const std::vector<Index>& shape) {
    if (!array.writeable()) throw py::value_error(std::string(name) + " must be writeable");
    return const_cast<T*>(input<T>(name, array, shape));
}

using Array = const py::array&;
using Shape = std::array<int, 4>;  // the members of Frame
using Unlocked = py::gil_scoped_release;

inline Frame to_frame(const Shape& shape) {
    const Frame frame{shape[0], shape[1], shape[2], Prefix(shape[3])};
    require(frame.delay_bins > 0 && frame.doppler_bins > 0 && frame.symbols() <= (1 << 24) &&
                shape[3] >= 0 && shape[3] <= int(Prefix::frame_zeros) && frame.cp_len >= 0 &&
                frame.cp_len <= frame.block_symbols(),
            "impossible frame");
    return frame;
}

// Each is defined in a file of its own.
void bind_frontend(py::module_& module);
void bind_pilots(py::module_& module);
void bind_codes(py::module_& module);

}  // namespace gr::otfs::bindings
