// One thread's share of a detection call: loads groups of frames, runs an algorithm on them, and
// writes their results out.
#pragma once

#include <algorithm>

#include "estimator.h"

namespace gr::otfs {

// Frames that are detected alike, because their channels are about equally long.
struct Job {
    const Index* frames;
    Index count;
    int band;
    bool folded;
};

class Worker {
public:
    explicit Worker(const DetectorConfig& config) : config_(config) {}

    Work run(const Job& job, const Input& input, const Detections& out);

private:
    struct Group {
        const Index* frames;
        int count;
    };

    template <class Visit>
    void for_each_group(const std::vector<Index>& frames, Visit visit);
    void cascade(std::vector<Index> frames);
    Vec soft_misfit();
    Vec decision_misfit();
    void temper(const Group& group, Mask chosen, Vec misfit);
    void write(const Group& group, Mask chosen, const CVec* decisive);

    const DetectorConfig& config_;
    std::unique_ptr<Estimator> estimators_[2];  // side by side, and folded
    Estimator* estimator_ = nullptr;
    int band_ = 0;
    Input input_{};
    Detections out_{};
    Buffer<CVec> row_;
};

template <class Visit>
void Worker::for_each_group(const std::vector<Index>& frames, Visit visit) {
    const std::size_t most = estimator_->system.layout.frames();
    for (std::size_t first = 0; first < frames.size(); first += most) {
        const Group group{&frames[first], int(std::min(most, frames.size() - first))};
        estimator_->load(input_, group.frames, group.count, band_);
        visit(group);
    }
}

}  // namespace gr::otfs
