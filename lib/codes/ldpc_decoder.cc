// Layered LDPC decoding in 8-bit fixed point. The SIMD lanes hold successive checks of a row.
//
// A check combines only its three least reliable inputs, and lowers the third to allow for the
// others. It sends the least reliable bit the box-plus of the other two, and every other bit that
// of all three.
#include <gnuradio/otfs/ldpc.h>

#include <algorithm>

#include "ldpc_limits.h"
#include "levels.h"

namespace gr::otfs {
namespace {

constexpr int kWidth = kLevelLanes;

// Early stopping: the totals must grow by a factor of kProgress every kStallSpan iterations.
constexpr int kStallSpan = 2;
constexpr float kProgress = 1.01f;

// The box-plus of two magnitudes, with log(1 + exp(-x)) taken as max(0, (2.5 - x) / 4).
Sizes box_plus(Sizes a, Sizes b) {
    constexpr std::uint8_t kReach = 2.5f * kLevelsPerNat + 2;
    const Sizes low = min_of(a, b), high = max_of(a, b);
    return max_of(sub_saturated(low, sub_saturated(low + kReach, high) >> 2), half_of(low));
}

// The levels that stand for a check's other inputs. These lost the fewest words in white noise.
constexpr std::uint8_t offset_for(int degree) {
    return degree > 6 ? 4 : degree > 4 ? 3 : degree > 3;
}

// The posterior LLRs. Each column is stored rotated by the shift of the row that wrote it last, and
// repeated, so that any row can read it contiguously. Lanes beyond Z then repeat the first checks,
// and need no mask. A row writes into the column's spare buffer.
class Totals {
public:
    void reset(const Level* word, int columns, int size) {
        size_ = size;
        const Index length = size + round_up(size, kWidth), stride = round_up(length, kWidth);
        Level* own = reinterpret_cast<Level*>(storage_.reserve(2 * columns * stride / kWidth));
        for (int c = 0; c < columns; ++c, own += 2 * stride, word += size) {
            columns_[c] = {own, own + stride, 0};
            for (Index n = 0; n < length; n += size)
                std::copy_n(word, std::min<Index>(size, length - n), own + n);
        }
    }

    const Level* read(int column, int shift) const {
        const Column& own = columns_[column];
        return own.present +
               (shift >= own.rotation ? shift - own.rotation : shift - own.rotation + size_);
    }
    Level* spare(int column) const { return columns_[column].spare; }
    // Makes the spare buffer current.
    void commit(int column, int shift) {
        Column& own = columns_[column];
        std::swap(own.present, own.spare);
        own.rotation = shift;
    }

private:
    struct Column {
        Level *present, *spare;
        int rotation;
    };
    Buffer<Levels> storage_;
    Column columns_[kMostColumns];
    int size_ = 0;
};

// A nonzero `Degree` fixes the row's degree at compile time, so that its inputs stay in registers.
template <int Degree>
void update_row(const LdpcEdge* edges, int any_degree, int size, Totals& totals, Levels* messages) {
    const int degree = Degree ? Degree : any_degree;
    const std::uint8_t offset = offset_for(degree);
    const Level* from[kMostDegree];
    Level* to[kMostDegree];
    for (int e = 0; e < degree; ++e) {
        from[e] = totals.read(edges[e].column, edges[e].shift);
        to[e] = totals.spare(edges[e].column);
    }
    for (int z = 0; z < size; z += kWidth, messages += degree) {
        Levels inputs[Degree ? Degree : kMostDegree] = {};
        Levels signs{};
        Sizes least{}, second{}, third{};
#pragma GCC unroll 19
        for (int e = 0; e < degree; ++e) {
            const Levels input = inputs[e] = sub_saturated(load_levels(from[e] + z), messages[e]);
            const Sizes own = size_of(input), past_one = max_of(least, own);
            const Sizes past_two = max_of(second, past_one);
            signs ^= input;
            least = e == 0 ? own : min_of(least, own);
            second = e <= 1 ? past_one : min_of(second, past_one);
            third = e <= 2 ? past_two : min_of(third, past_two);
        }
        third = sub_saturated(third, Sizes{} + offset);
        const Sizes rest = min_of(box_plus(second, third), Sizes{} + kMostMessage);
        const Levels to_least = with_sign_of(Levels(rest), signs);
        const Levels to_others = with_sign_of(Levels(box_plus(rest, least)), signs);
#pragma GCC unroll 19
        for (int e = 0; e < degree; ++e) {
            const Levels input = inputs[e];
            const Levels message = size_of(input) == least ? to_least : to_others;
            const Levels total = add_saturated(input, with_sign_of(message, input));
            // Where the total saturates, only the part that was added may be subtracted later.
            messages[e] = total - input;
            store_levels(to[e] + z, total);
            store_levels(to[e] + z + size, total);
        }
    }
    for (int e = 0; e < degree; ++e) totals.commit(edges[e].column, edges[e].shift);
}

constexpr int kUnrolled = 11;
constexpr decltype(&update_row<0>) kUpdates[kUnrolled] = {
    update_row<0>, update_row<0>, update_row<0>, update_row<3>, update_row<4>, update_row<5>,
    update_row<6>, update_row<7>, update_row<8>, update_row<9>, update_row<10>};

bool row_holds(const LdpcEdge* edges, int degree, int size, const Totals& totals) {
    const Level* from[kMostDegree];
    for (int e = 0; e < degree; ++e) from[e] = totals.read(edges[e].column, edges[e].shift);
    Levels failed{};
    for (int z = 0; z < size; z += kWidth) {
        Levels parity{};
        for (int e = 0; e < degree; ++e) parity ^= load_levels(from[e] + z);
        failed |= parity;
    }
    return !any(Mask(failed < 0) != 0);
}

// Not inlined, because the compiler would then keep its counter in memory.
__attribute__((noinline)) void scatter(const Level* from, const std::int32_t* sources,
                                       const std::int32_t* places, Index count, Level* to) {
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i) to[places[i]] = from[sources[i]];
}

}  // namespace

void LdpcBlock::place(const Received& received, Level* word) const {
    const std::int32_t* const places = config_.places.data();
    const Index sent = Index(config_.places.size());
    if (repeats_) {
        for (Index i = 0; i < sent; ++i) {
            const int sum = word[places[i]] + received.levels[received.source(i)];
            word[places[i]] = Level(std::clamp(sum, -kMostChannel, +kMostChannel));
        }
    } else if (received.sources) {
        scatter(received.levels, received.sources, places, sent, word);
    } else {
        for (Index first = 0, end; first < sent; first = end) {
            end = first + run_lengths_[first];
            if (end == first + 1)
                word[places[first]] = received.levels[first];
            else
                std::copy(received.levels + first, received.levels + end, word + places[first]);
        }
    }
}

LdpcResult LdpcBlock::decode(const float* llr, int iterations, std::uint8_t* data,
                             float* extrinsic) const {
    thread_local Buffer<Level> storage;
    const Index sent = Index(config_.places.size());
    quantise(llr, nullptr, sent, storage.reserve(sent + kWidth));
    return decode({storage.data(), nullptr}, iterations, true, data, {extrinsic, true});
}

LdpcResult LdpcBlock::decode(const Received& received, int iterations, bool keep_trying,
                             std::uint8_t* data, Extrinsic extrinsic) const {
    thread_local Totals totals;
    thread_local Buffer<Levels> message_storage;
    thread_local Buffer<Level> word_storage;
    const int size = config_.lifting, rows = int(row_starts_.size()) - 1;
    const int vectors = int(round_up(size, kWidth)) / kWidth;
    const int known_from = config_.data_bits + config_.has_crc * kCrcBits;
    const Index sent = Index(config_.places.size());
    const std::int32_t* const places = config_.places.data();

    Level* const word = word_storage.zeros(columns_ * size + kLanes);
    place(received, word);
    std::fill(word + known_from, word + config_.data_columns * size, kMostTotal);
    totals.reset(word, columns_, size);

    Levels* const messages = message_storage.zeros(Index{row_starts_.back()} * vectors);
    LdpcResult result{false, 0, 0};
    int magnitude[kStallSpan] = {};
    while (!result.ok && result.iterations < iterations) {
        ++result.iterations;
        for (int row = 0; row < rows; ++row) {
            const int first = row_starts_[row], degree = row_starts_[row + 1] - first;
            const auto update = degree < kUnrolled      ? kUpdates[degree]
                                : degree == kMostDegree ? update_row<kMostDegree>
                                                        : update_row<0>;
            update(&config_.edges[first], degree, size, totals, messages + first * vectors);
        }
        result.ok = true;
        for (int row = 0; row < rows && result.ok; ++row) {
            const int first = row_starts_[row];
            result.ok =
                row_holds(&config_.edges[first], row_starts_[row + 1] - first, size, totals);
        }
        if (keep_trying) continue;
        int now = 0, &before = magnitude[result.iterations % kStallSpan];
        for (int c = 0; c < config_.data_columns; ++c) {
            const Level* const own = totals.read(c, 0);
            for (int z = 0; z < size; ++z) now += std::abs(own[z]);
        }
        if (float(now) < kProgress * float(before)) break;
        before = now;
    }

    for (int c = 0; c < config_.data_columns; ++c) {
        std::copy_n(totals.read(c, 0), size, word + c * size);
    }
    std::transform(word, word + config_.data_bits, data, [](Level total) { return total < 0; });
    // Erased bits are decided as zeros, which satisfy every check, so too many of them is a
    // failure.
    std::uint16_t unknown = 0;
    for (int i = 0; i < known_from; ++i) unknown += word[i] == 0;
    result.ok &= unknown <= known_from / 64;
    if (config_.has_crc && result.ok) {
        std::uint32_t received = 0;
        for (int i = config_.data_bits; i < known_from; ++i)
            received = 2 * received + (word[i] < 0);
        result.ok = received == crc(data, config_.data_bits);
    }
    for (int i = 0; i < known_from && !result.ok; i += kLanes) {
        Vec total{};
        for (int lane = 0; lane < kLanes; ++lane) total[lane] = word[i + lane];
        const Vec odds = exp2_negative(abs(total) * (-kLog2e / kLevelsPerNat));
        result.expected_errors +=
            lane_sum(keep(lane_index() < float(known_from - i), odds / (1.0f + odds)))[0];
    }
    if (!extrinsic.llr || (result.ok && !extrinsic.even_if_ok)) return result;
    for (int c = config_.data_columns; c < columns_; ++c)
        std::copy_n(totals.read(c, 0), size, word + c * size);
    for (Index i = 0; i < sent; ++i) {
        const Index at = received.source(i);
        extrinsic.llr[at] = float(word[places[i]] - received.levels[at]) * (-1 / kLevelsPerNat);
    }
    return result;
}

}  // namespace gr::otfs
