// A result that a kernel allocates, and that its caller can take over.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <memory>

namespace gr::otfs {

// An array of floats or complex numbers that is not initialised.
template <class T>
struct Output {
    std::unique_ptr<float[]> storage;
    Index size = 0;

    T* make(Index count) {
        storage.reset(new float[count * sizeof(T) / sizeof(float)]);
        size = count;
        return data();
    }
    T* data() const { return reinterpret_cast<T*>(storage.get()); }
};

}  // namespace gr::otfs
