// What both base graphs keep to.
#pragma once

namespace gr::otfs {

constexpr int kCoreRows = 4, kMostDegree = 19, kMostColumns = 68;
constexpr int kCrcBits = 24;

}  // namespace gr::otfs
