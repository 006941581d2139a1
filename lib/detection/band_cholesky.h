// L D L^H of A = G + diag(load), for a cyclic band G and one load for each delay row.
//
// Within a lane this is a band factorisation with a border: the wrap-around ties the first samples
// to the preceding separator (see seam.h). The border decays as elimination moves on, and is
// dropped once it is below rounding. A guard at the slot boundary leaves no border and no seam.
#pragma once

#include "band_system.h"
#include "seam.h"

namespace gr::otfs {

class BandCholesky {
public:
    explicit BandCholesky(BandSystem& system) : system_(system), seam_(system.layout) {}

    void factorise(const Vec* load);

    // Writes the grid array A^-1 (z + load * prior_mean); a null prior mean is zero.
    void solve(const Vec* load, const CVec* prior_mean, CVec* cells);

    // The mean of the diagonal of A^-1 over each delay row, by selected inversion.
    void inverse_diagonal(Vec* rows);

private:
    // Columns of L D: from the diagonal down, and in the border.
    CVec* column(Index j) const { return columns_.data() + j * column_stride_; }
    CVec* border(Index j) const { return borders_.data() + j * border_stride_; }
    void reduce_column(Index j, Vec load);
    void reduce_border(Index j, CVec* out);
    bool border_has_faded(Index j);
    void form_seam(const Vec* load, Vec least_pivot);
    void substitute(CVec* x);

    BandSystem& system_;
    Seam seam_;
    int band_ = 0;
    bool ring_ = false;
    Index interior_ = 0, bordered_ = 0;  // columns eliminated here, and those with a border
    Index column_stride_ = 0, border_stride_ = 0;
    Buffer<CVec> columns_, borders_, multipliers_, block_, window_, small_, x_, row_;
    Buffer<Vec> inverse_pivot_;
};

}  // namespace gr::otfs
