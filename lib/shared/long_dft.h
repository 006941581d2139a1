// One long DFT, spread over the lanes. Both ends are in natural order, kLanes points to a vector.
#pragma once

#include "dft.h"

namespace gr::otfs {

// Not normalised. The size must be a multiple of kLanes^2.
class LongDft {
public:
    explicit LongDft(int size);

    // In place, on size / kLanes vectors.
    void forward(CVec* points);
    void inverse(CVec* points);

private:
    int vectors_;
    Dft along_;
    std::vector<CVec> twiddles_, scratch_;
};

}  // namespace gr::otfs
